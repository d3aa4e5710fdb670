import type { Status } from "../../api/schema.ts";
import { token, Unreachable } from "./client.ts";
import { type Child, h, update } from "./dom.ts";
import { clock } from "./format.ts";
import { current, linkTo } from "./location.ts";
import { SECTIONS } from "./routes.ts";
import type { View } from "./view.ts";
import { notice, type Tone } from "./widgets.ts";

/** What is around every view: the navigation, the state of the connection, and the notices that concern them all. */
export class Shell {
  private readonly navigation = h("nav", { class: "sections", "aria-label": "Sections" });
  private readonly connection = h("span", { class: "connection" });
  private readonly signOut = h("button", { type: "button", hidden: true }, "Sign out");
  private readonly notices = h("div", { class: "notices", role: "alert" });
  private readonly main = h("main", { tabindex: "-1" });
  private status: Status | undefined;
  view: View | undefined;

  constructor(onSignOut: () => void) {
    const skip = h("button", { type: "button", class: "skip" }, "Skip to content");
    skip.addEventListener("click", () => this.main.focus());
    this.signOut.addEventListener("click", onSignOut);
    const brand = h("a", { class: "brand", href: linkTo("/") }, "Sluice");
    const session = h("div", { class: "session" }, this.connection, this.signOut);
    document.body.append(
      skip,
      h("header", { class: "bar" }, h("div", {}, brand, this.navigation, session)),
      h("div", { class: "page" }, this.notices, this.main),
    );
    this.showConnection("Connecting", "plain");
    this.showNavigation();
  }

  show(view: View): void {
    const isFirst = this.view === undefined;
    this.view?.dispose?.();
    this.view = view;
    document.title = `${view.title} · Sluice`;
    this.main.replaceChildren(view.element);
    scrollTo(0, 0);
    if (view.focus) view.focus.focus();
    else if (!isFirst) this.main.focus({ preventScroll: true });
    this.showNavigation();
  }

  live(status: Status): void {
    this.status = status;
    this.showNavigation();
    const reload = h("a", { href: linkTo("/configuration") }, "See why");
    this.showConnection(
      status.ready ? "Live" : "Not ready",
      status.ready ? "good" : "warn",
      status.lastReload?.ok === false &&
        notice(
          "bad",
          "The last reload failed.",
          "The previous configuration is still serving. ",
          current().path !== "/configuration" && reload,
        ),
    );
  }

  locked(): void {
    this.status = undefined;
    this.showConnection("Signed out", "plain");
    this.navigation.hidden = true;
  }

  failed(error: Error): void {
    const age = this.status ? `What you see is from ${clock(this.status.now)}. ` : "";
    const label = error instanceof Unreachable ? "Disconnected" : "Error";
    this.showConnection(label, "bad", notice("warn", `${error.message}.`, `${age}Trying again…`));
    this.main.classList.add("stale");
  }

  private showConnection(label: string, tone: Tone, ...notices: Child[]): void {
    update(this.connection, h("span", { class: `key ${tone}` }, label));
    update(this.notices, notices);
    this.main.classList.remove("stale");
    this.navigation.hidden = false;
    this.signOut.hidden = token.get() === null;
  }

  private showNavigation(): void {
    const here = `/${current().path.split("/")[1] ?? ""}`;
    const links = SECTIONS.filter(({ needsEditing }) => !needsEditing || this.status?.editing).map(({ path, label }) =>
      h("a", { href: linkTo(path), "aria-current": path === here && "page" }, label),
    );
    update(this.navigation, links);
  }
}
