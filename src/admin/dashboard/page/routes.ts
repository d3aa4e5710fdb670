import { h } from "./dom.ts";
import { linkTo } from "./location.ts";
import type { View } from "./view.ts";
import { apiView } from "./views/api.ts";
import { configurationView } from "./views/configuration.ts";
import { explainView } from "./views/explain.ts";
import { apisView, endpointsView, upstreamsView } from "./views/lists.ts";
import { overviewView } from "./views/overview.ts";
import { refusalsView } from "./views/refusals.ts";
import { heading } from "./widgets.ts";

/** In the order of the navigation. */
export const SECTIONS: readonly { readonly path: string; readonly label: string; open(): View }[] = [
  { path: "/", label: "Overview", open: overviewView },
  { path: "/endpoints", label: "Endpoints", open: endpointsView },
  { path: "/apis", label: "APIs", open: apisView },
  { path: "/refusals", label: "Refusals", open: refusalsView },
  { path: "/upstreams", label: "Upstreams", open: upstreamsView },
  { path: "/configuration", label: "Configuration", open: configurationView },
  { path: "/explain", label: "Explain", open: explainView },
];

export function openView(path: string): View {
  const id = /^\/apis\/(\w+)$/.exec(path)?.[1];
  if (id !== undefined) return apiView(id);
  const section = SECTIONS.find((candidate) => candidate.path === path);
  if (section) return section.open();
  return { title: "Not found", element: heading("No such page", h("a", { href: linkTo("/") }, "Go to the overview")) };
}
