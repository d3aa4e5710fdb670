import type { ApiDetail, EffectivePolicy } from "../../../api/schema.ts";
import { ApiError, call } from "../client.ts";
import { type Child, h, update } from "../dom.ts";
import { milliseconds, toml, whole } from "../format.ts";
import { linkTo } from "../location.ts";
import type { View } from "../view.ts";
import {
  badge,
  card,
  code,
  empty,
  facts,
  heading,
  healthBadge,
  levelBadge,
  muted,
  policyTitle,
  tile,
} from "../widgets.ts";
import { hostList } from "./lists.ts";

export function apiView(id: string): View {
  const content = h("div", { class: "stack" }, empty("Loading…", null));
  return {
    title: "API",
    element: h("div", {}, h("a", { class: "back", href: linkTo("/apis") }, "← All APIs"), content),
    async refresh({ signal }) {
      try {
        update(content, describe(await call<ApiDetail>(`apis/${encodeURIComponent(id)}`, signal)));
      } catch (error) {
        if (!(error instanceof ApiError && error.status === 404)) throw error;
        update(content, heading("No such API", "A reload may have removed it, or changed its host or path."));
      }
    },
  };
}

function describe(api: ApiDetail): Child {
  const { source, statuses } = api;
  const [served = 0, clientErrors = 0, serverErrors = 0] = [statuses["2xx"], statuses["4xx"], statuses["5xx"]];
  const file = h("a", { href: linkTo("/apis", { endpoint: source.file }) }, source.file);
  const upstream = api.upstream.map(({ url, health }) => h("div", { class: "badges" }, code(url), healthBadge(health)));
  return [
    heading(api.name, ["Defined in ", file, `, line ${source.line}`]),
    h(
      "div",
      { class: "tiles" },
      tile("Requests", whole(api.requests ?? 0), `${whole(served)} answered 2xx`),
      tile("Server errors", whole(serverErrors), `${whole(clientErrors)} answered 4xx`, serverErrors ? "bad" : "plain"),
      tile("Median latency", milliseconds(api.p50), `p99 ${milliseconds(api.p99)}`),
      tile("Queued", whole(api.queued), "waiting now"),
    ),
    card(
      "Route",
      h("a", { href: explainLink(api) }, "Explain a request"),
      facts([
        ["Hosts", hostList(api.hosts)],
        ["Methods", api.methods.length === 0 ? muted("Any method") : api.methods.join(", ")],
        ["Path", [code(api.path), muted(api.match === "exact" ? " exactly" : " and all below it")]],
        ["Upstream", [upstream, api.stripPrefix && muted("The path's prefix is stripped.")]],
      ]),
    ),
    card("Effective policies", null, h("ul", { class: "rows" }, api.effective.map(policyRow))),
  ];
}

function policyRow({ key, name, level, source, dryRun, options }: EffectivePolicy): Child {
  const lines = Object.entries(options).map(([option, value]) => [h("b", {}, option), ` = ${toml(value)}\n`]);
  return h(
    "li",
    {},
    h(
      "div",
      { class: "line" },
      h("h3", {}, policyTitle(key, name)),
      levelBadge(level),
      dryRun && badge("Dry run", "warn"),
      source && h("span", { class: "source" }, `${source.file}:${source.line}`),
    ),
    lines.length > 0 ? h("pre", {}, lines) : muted("Every option has its default."),
  );
}

function explainLink({ hosts, methods, path }: ApiDetail): string {
  const host = hosts[0]?.replace("*", "www") ?? "localhost";
  return linkTo("/explain", { method: methods[0], url: `http://${host}${path.replace(/\/:[^/]+/g, "/1")}` });
}
