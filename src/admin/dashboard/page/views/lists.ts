/** The views that list the configuration. */
import type { ApiSummary, Endpoint, Plugin, Upstream } from "../../../api/schema.ts";
import { type Child, h } from "../dom.ts";
import { milliseconds, NOTHING, plural, whole } from "../format.ts";
import { linkTo } from "../location.ts";
import type { View } from "../view.ts";
import { aside, badge, code, healthBadge, muted, policyTitle } from "../widgets.ts";
import { listing } from "./listing.ts";

const ADD_A_FILE = "Add a file with an upstream line to the policies folder. It is picked up at once.";

export function hostList(hosts: readonly string[]): Child {
  return hosts.length === 0 ? muted("Any host") : hosts.join(", ");
}

/** Zero is a dash, so that the figures that matter stand out. */
function figure(count: number | null, tone?: "bad"): Child {
  return count ? h("span", { class: tone && `toned ${tone}` }, whole(count)) : muted(NOTHING);
}

function percentiles({ p50, p99 }: Pick<Plugin, "p50" | "p99">): Child {
  return p50 === null ? muted(NOTHING) : [milliseconds(p50), aside(`p99 ${milliseconds(p99)}`)];
}

const chip = (label: string, kind: string, title?: string): HTMLElement =>
  h("span", { class: `badge ${kind}`, title }, label);

function policyChips({ tables }: ApiSummary): Child {
  const ownFirst = tables.toSorted((a, b) => Number(b.level === "api") - Number(a.level === "api"));
  const chips = ownFirst.map(({ key, name, level, dryRun }) => {
    const label = `${key === "plugin" ? name : key}${dryRun ? " · dry run" : ""}`;
    const kind = `${dryRun ? "warn" : level === "api" ? "accent" : "plain"}${level === "api" ? "" : " inherited"}`;
    return chip(label, kind, `${policyTitle(key, name)}: ${level === "api" ? "its own" : `from the ${level}`}`);
  });
  return h("div", { class: "badges" }, chips.length > 0 ? chips : muted("None"));
}

function upstreamCell({ upstream: [first, ...others] }: ApiSummary): Child {
  if (first === undefined) return muted("None");
  const failing = [first, ...others].find(({ health }) => health === "down" || health === "degraded");
  return [
    code(first.url.replace(/^http:\/\//, "")),
    others.length > 0 && muted(` and ${others.length} more`),
    failing && h("div", {}, healthBadge(failing.health)),
  ];
}

export function apisView(): View {
  return listing<ApiSummary>({
    title: "APIs",
    summary: "Every route that the gateway serves, and the policies that guard it.",
    noun: "API",
    route: "apis",
    placeholder: "Search by name, path, host, file or policy",
    legend: h(
      "div",
      { class: "badges key-to" },
      chip("Its own", "accent"),
      chip("Inherited", "plain inherited"),
      chip("Dry run", "warn"),
    ),
    advice: ADD_A_FILE,
    columns: [
      {
        title: "API",
        cell: ({ id, name, source }) => [
          h("a", { class: "name", href: linkTo(`/apis/${id}`) }, name),
          aside(`${source.file}:${source.line}`),
        ],
      },
      {
        title: "Route",
        cell: ({ methods, path, match, hosts }) => [
          code(methods.length > 0 && h("b", {}, `${methods.join(", ")} `), path),
          match !== "prefix" && muted(match === "exact" ? " exactly" : " as a regex"),
          aside(hostList(hosts)),
        ],
      },
      { title: "Policies", kind: "wide", cell: policyChips },
      { title: "Upstream", cell: upstreamCell },
      { title: "Requests", kind: "number", cell: ({ requests }) => figure(requests) },
      { title: "5xx", kind: "number", cell: ({ serverErrors }) => figure(serverErrors, "bad") },
      { title: "Latency", kind: "number", cell: percentiles },
    ],
  });
}

export function endpointsView(): View {
  return listing<Endpoint>({
    title: "Endpoints",
    summary: "Each policy file describes one endpoint: its hosts, its global policies and its APIs.",
    noun: "endpoint",
    route: "endpoints",
    placeholder: "Search by file or host",
    actions: {
      title: "Edit",
      kind: "number",
      cell: ({ id }) =>
        h(
          "div",
          { class: "actions" },
          h("a", { class: "button small", href: linkTo(`/endpoints/${id}/edit`) }, "Global policies"),
          h("a", { class: "button small", href: linkTo(`/endpoints/${id}/add`) }, "Add an API"),
        ),
    },
    advice: ADD_A_FILE,
    columns: [
      { title: "File", cell: ({ file }) => h("a", { class: "name", href: linkTo("/apis", { endpoint: file }) }, file) },
      { title: "Hosts", cell: ({ hosts }) => hostList(hosts) },
      { title: "APIs", kind: "number", cell: ({ apis }) => whole(apis) },
    ],
  });
}

export function upstreamsView(): View {
  return listing<Upstream>({
    title: "Upstreams",
    summary: "The servers behind the gateway. Failing ones come first.",
    noun: "upstream",
    route: "upstreams",
    placeholder: "Search by address or health",
    advice: ADD_A_FILE,
    columns: [
      { title: "Member", cell: ({ name }) => code(name) },
      {
        title: "Health",
        cell: ({ health, failingOn }) => [
          healthBadge(health),
          health === "degraded" && aside(`Failing on ${plural(failingOn, "worker")}`),
        ],
      },
      {
        title: "Checks",
        cell: ({ checks }) =>
          checks
            ? [code(`GET ${checks.path}`), ` every ${milliseconds(checks.intervalMs)}`]
            : muted("Judged by its traffic"),
      },
      { title: "APIs", kind: "number", cell: ({ apis }) => whole(apis) },
      { title: "Requests", kind: "number", cell: ({ requests }) => figure(requests) },
      { title: "Errors", kind: "number", cell: ({ errors }) => figure(errors, "bad") },
      {
        title: "Mean wait",
        kind: "number",
        cell: ({ meanMs }) => (meanMs === null ? muted(NOTHING) : milliseconds(meanMs)),
      },
    ],
  });
}

export function pluginsView(): View {
  return listing<Plugin>({
    title: "Plugins",
    summary: "Each plugin's table, what it may reach, and what it costs. Tables of one name share their figures.",
    noun: "plugin",
    route: "plugins",
    placeholder: "Search by name, script or file",
    advice: "Put a script in the plugins folder, and name it in a [[plugin]] table.",
    columns: [
      {
        title: "Plugin",
        cell: ({ name, script, source, dryRun }) => [
          h("div", { class: "badges" }, h("span", { class: "name" }, name), dryRun && badge("Dry run", "warn")),
          aside(script !== name && `${script} · `, source && `${source.file}:${source.line}`),
        ],
      },
      {
        title: "May reach",
        cell: ({ allow }) => (allow.length > 0 ? allow.map((grant) => h("div", {}, code(grant))) : muted("Nothing")),
      },
      {
        title: "APIs",
        kind: "number",
        cell: ({ apis, name }) => h("a", { href: linkTo("/apis", { q: name }) }, whole(apis)),
      },
      { title: "Calls", kind: "number", cell: ({ calls }) => figure(calls) },
      { title: "Refused", kind: "number", cell: ({ refused }) => figure(refused) },
      { title: "Failed", kind: "number", cell: ({ failures }) => figure(failures, "bad") },
      { title: "CPU a call", kind: "number", cell: percentiles },
    ],
  });
}
