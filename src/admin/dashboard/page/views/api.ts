import type { ApiDetail, EffectivePolicy } from "../../../api/schema.ts";
import { ApiError, call } from "../client.ts";
import { type Child, h, update } from "../dom.ts";
import { milliseconds, toml, whole } from "../format.ts";
import { linkTo } from "../location.ts";
import { TrafficCharts } from "../traffic.ts";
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
  const top = h("div", { class: "stack" }, empty("Loading…", null));
  const rest = h("div", { class: "stack" });
  const charts = new TrafficCharts(id);
  const traffic = h(
    "div",
    { class: "stack", hidden: true },
    h("div", { class: "top-line" }, charts.spans),
    charts.element,
  );
  const back = h("a", { class: "back", href: linkTo("/apis") }, "← All APIs");
  return {
    title: "API",
    element: h("div", {}, back, h("div", { class: "stack" }, top, traffic, rest)),
    async refresh(context) {
      try {
        const [api] = await Promise.all([call<ApiDetail>(`apis/${id}`, context.signal), charts.refresh(context)]);
        update(top, headline(api, context.status.editing));
        update(rest, describe(api));
        traffic.hidden = false;
      } catch (error) {
        if (!(error instanceof ApiError && error.status === 404)) throw error;
        update(top, heading("No such API", "A reload may have removed it, or changed its host or path."));
        update(rest);
        traffic.hidden = true;
      }
    },
    dispose: () => charts.dispose(),
  };
}

function headline(api: ApiDetail, editing: boolean): Child {
  const { source, statuses } = api;
  const [served = 0, clientErrors = 0, serverErrors = 0] = [statuses["2xx"], statuses["4xx"], statuses["5xx"]];
  const file = h("a", { href: linkTo("/apis", { endpoint: source.file }) }, source.file);
  const actions = h(
    "div",
    { class: "actions" },
    h("a", { class: "button", href: linkTo(`/apis/${api.id}/remove`) }, "Remove"),
    h("a", { class: "button primary", href: linkTo(`/apis/${api.id}/edit`) }, "Edit policies"),
  );
  return [
    h(
      "div",
      { class: "top-line" },
      heading(api.name, ["Defined in ", file, `, line ${source.line}`]),
      editing && actions,
    ),
    h(
      "div",
      { class: "tiles" },
      tile("Requests", whole(api.requests ?? 0), `${whole(served)} answered 2xx`),
      tile("Server errors", whole(serverErrors), `${whole(clientErrors)} answered 4xx`, serverErrors ? "bad" : "plain"),
      tile("Median latency", milliseconds(api.p50), `p99 ${milliseconds(api.p99)}`),
      tile("Queued", whole(api.queued), "waiting now"),
    ),
  ];
}

const MATCHES = { exact: " exactly", prefix: " and all below it", regex: " as a regular expression" };

function describe(api: ApiDetail): Child {
  const members = api.upstream.map(({ url, health }) => h("div", { class: "badges" }, code(url), healthBadge(health)));
  const upstream = members.length > 0 ? members : h("div", {}, muted("None: a policy answers every request."));
  return [
    card(
      "Route",
      h("a", { href: explainLink(api) }, "Explain a request"),
      facts([
        ["Hosts", hostList(api.hosts)],
        ["Methods", api.methods.length === 0 ? muted("Any method") : api.methods.join(", ")],
        ["Path", [code(api.path), muted(MATCHES[api.match])]],
        ["Upstream", [upstream, api.stripPrefix && muted("The path's prefix is stripped.")]],
      ]),
    ),
    card("Effective policies", null, h("ul", { class: "rows" }, api.effective.map(policyRow))),
  ];
}

export function policyRow({ key, name, level, source, dryRun, options }: EffectivePolicy): Child {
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
