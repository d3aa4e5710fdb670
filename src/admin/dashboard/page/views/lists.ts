/** The three views that list the configuration. */
import type { ApiSummary, Endpoint, Upstream } from "../../../api/schema.ts";
import { type Child, h } from "../dom.ts";
import { milliseconds, NOTHING, plural, whole } from "../format.ts";
import { linkTo } from "../location.ts";
import type { View } from "../view.ts";
import { aside, badge, code, healthBadge, muted } from "../widgets.ts";
import { listing } from "./listing.ts";

const ADD_A_FILE = "Add a file with an upstream line to the policies folder. It is picked up at once.";

export function hostList(hosts: readonly string[]): Child {
  return hosts.length === 0 ? muted("Any host") : hosts.join(", ");
}

export function apisView(): View {
  return listing<ApiSummary>({
    title: "APIs",
    summary: "Every route that the gateway serves, and the policies that guard it.",
    noun: "API",
    route: "apis",
    placeholder: "Search by name, path, host, file or policy",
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
          match === "exact" && muted(" exactly"),
          aside(hostList(hosts)),
        ],
      },
      {
        title: "Policies",
        kind: "wide",
        cell: ({ policies }) =>
          h("div", { class: "badges" }, policies.length > 0 ? policies.map((key) => badge(key)) : muted("None")),
      },
      { title: "Requests", kind: "number", cell: ({ requests }) => (requests ? whole(requests) : muted(NOTHING)) },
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
    ],
  });
}
