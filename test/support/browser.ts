// Real Chromium, for pages that the tests serve on loopback.
import { chromium } from "playwright-core";
import { findTool } from "./tools.ts";

/** For `describe.skipIf(!CHROMIUM)`. */
export const CHROMIUM = findTool("chromium");

/** A headless browser, for `await using`. Names under `.test` lead to 127.0.0.1, and no other name resolves. */
export function launchBrowser() {
  return chromium.launch({
    executablePath: CHROMIUM,
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-gpu",
      "--disable-quic",
      "--disable-sync",
      "--no-first-run",
      "--no-proxy-server",
      "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    ],
  });
}
