import type { Status } from "../../api/schema.ts";
import { ApiError, call, token } from "./client.ts";
import { current, linkWith } from "./location.ts";
import { openView } from "./routes.ts";
import { Shell } from "./shell.ts";
import { signInView } from "./views/sign-in.ts";

const REFRESH_MS = 1000;

const shell = new Shell(() => {
  token.forget();
  void refresh();
});
/** Undefined until the gateway has let the page in. */
let shownPath: string | undefined;
let running = new AbortController();
let timer: number | undefined;

/** Brings the page in line with the URL and the gateway, and goes on doing so while the tab is visible. */
async function refresh(): Promise<void> {
  clearTimeout(timer);
  running.abort();
  running = new AbortController();
  const { signal } = running;
  takeTokenFromLink();
  const { path, params } = current();
  const open = (): void => {
    if (path !== shownPath) shell.show(openView(path));
    shownPath = path;
  };
  try {
    if (shownPath !== undefined) open();
    const status = await call<Status>("status", signal);
    open();
    await shell.view?.refresh?.({ status, params, signal });
    shell.live(status);
  } catch (error) {
    if (signal.aborted) return;
    if (error instanceof ApiError && error.status === 401) return askForToken();
    shell.failed(error as Error);
  }
  if (!signal.aborted && !document.hidden) timer = setTimeout(refresh, REFRESH_MS);
}

function askForToken(): void {
  const rejected = token.get() !== null;
  token.forget();
  shownPath = undefined;
  shell.show(signInView(rejected, refresh));
  shell.locked();
}

/** The demo prints a link that signs in. A fragment is never sent, and the token leaves the address bar at once. */
function takeTokenFromLink(): void {
  const offered = current().params.get("token");
  if (offered === null) return;
  token.set(offered);
  history.replaceState(null, "", linkWith({ token: undefined }));
}

addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", () => {
  // The sign-in form is left alone: the operator may have gone to fetch the token.
  if (!document.hidden && (shownPath !== undefined || shell.view === undefined)) void refresh();
});
document.addEventListener("keydown", (event) => {
  const search = document.querySelector<HTMLElement>("input[type=search]");
  if (event.key !== "/" || event.ctrlKey || event.metaKey || !search || event.target === search) return;
  event.preventDefault();
  search.focus();
});
void refresh();
