import { h } from "./dom.ts";
import { linkTo } from "./location.ts";
import type { View } from "./view.ts";
import { apiView } from "./views/api.ts";
import { addApiView, removeApiView } from "./views/api-changes.ts";
import { configurationView } from "./views/configuration.ts";
import { consumersView } from "./views/consumers.ts";
import { editorView } from "./views/editor.ts";
import { explainView } from "./views/explain.ts";
import { historyView, undoView } from "./views/history.ts";
import { apisView, endpointsView, pluginsView, upstreamsView } from "./views/lists.ts";
import { overviewView } from "./views/overview.ts";
import { refusalsView } from "./views/refusals.ts";
import { heading } from "./widgets.ts";

interface Section {
  readonly path: string;
  readonly label: string;
  readonly needsEditing?: boolean;
  open(): View;
}

/** In the order of the navigation. */
export const SECTIONS: readonly Section[] = [
  { path: "/", label: "Overview", open: overviewView },
  { path: "/endpoints", label: "Endpoints", open: endpointsView },
  { path: "/apis", label: "APIs", open: apisView },
  { path: "/consumers", label: "Consumers", open: consumersView },
  { path: "/refusals", label: "Refusals", open: refusalsView },
  { path: "/upstreams", label: "Upstreams", open: upstreamsView },
  { path: "/plugins", label: "Plugins", open: pluginsView },
  { path: "/configuration", label: "Configuration", open: configurationView },
  { path: "/explain", label: "Explain", open: explainView },
  { path: "/history", label: "History", open: historyView, needsEditing: true },
];

const VIEWS_OF_ONE: Readonly<Record<string, (id: string) => View>> = {
  "/apis/ID": apiView,
  "/apis/ID/edit": (id) => editorView("apis", id),
  "/apis/ID/remove": removeApiView,
  "/endpoints/ID/edit": (id) => editorView("endpoints", id),
  "/endpoints/ID/add": addApiView,
  "/history/ID/undo": undoView,
};

export function openView(path: string): View {
  const [, list, id, action = ""] = /^(\/\w+)\/(\w+)(\/\w+)?$/.exec(path) ?? [];
  const open = VIEWS_OF_ONE[`${list}/ID${action}`];
  if (open && id) return open(id);
  const section = SECTIONS.find((candidate) => candidate.path === path);
  if (section) return section.open();
  return { title: "Not found", element: heading("No such page", h("a", { href: linkTo("/") }, "Go to the overview")) };
}
