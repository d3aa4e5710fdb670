// Real Chromium, for pages that the tests serve on loopback.
import { expect } from "bun:test";
import { chromium } from "playwright-core";
import { HOST } from "./http.ts";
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

/** A tab, for `await using`. It must close without a script error, a CSP report or a request to another host. */
export async function openDashboard(browser, { adminPort }, hash = "", options = {}) {
  const base = `http://${HOST}:${adminPort}/`;
  const context = await browser.newContext(options);
  const page = await context.newPage();
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("console", (line) => {
    if (line.type() === "error" && !line.text().startsWith("Failed to load resource")) problems.push(line.text());
  });
  page.on(
    "request",
    (request) => /^data:/.test(request.url()) || request.url().startsWith(base) || problems.push(request.url()),
  );
  await page.goto(base + hash);
  return {
    page,
    /** Waits for an element that holds all of the texts. */
    sees: (selector, ...texts) =>
      texts
        .reduce((found, hasText) => found.filter({ hasText }), page.locator(selector))
        .first()
        .waitFor(),
    goTo: (name) => page.getByRole("navigation", { name: "Sections" }).getByRole("link", { name }).click(),
    async [Symbol.asyncDispose]() {
      await context.close();
      expect(problems).toEqual([]);
    },
  };
}
