import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { CHROMIUM, launchBrowser } from "../support/browser.ts";
import { startGateway, writeFiles } from "../support/gateway.ts";
import { freePort, HOST, until } from "../support/http.ts";

const MARKUP = "<img/src=x/onerror=alert(1)>";
const VIEWS = ["Overview", "Endpoints", "APIs", "Refusals", "Upstreams", "Configuration", "Explain"];

const SHOP = `
[cors]
allow_origin = ["https://app.test"]

[[api]]
name = "home"
path = "/"

[[api]]
name = "closed ${MARKUP}"
path = "/closed"
[api.ip]
deny = ["127.0.0.0/8"]

[[api]]
name = "trial"
path = "/trial"
[api.json_threat]
container_depth = 1
dry_run = true

${Array.from({ length: 120 }, (_, i) => `[[api]]\nname = "filler-${i}"\npath = "/filler/${i}"`).join("\n")}
`;

describe.skipIf(!CHROMIUM)("the dashboard", () => {
  let browser;
  let gateway;
  beforeAll(async () => {
    [browser, gateway] = await Promise.all([launchBrowser(), startGateway({ toml: SHOP })]);
  });
  afterAll(async () => {
    await browser.close();
    await gateway[Symbol.asyncDispose]();
  });

  /** A tab, for `await using`. It must close without a script error, a CSP report or a request to another host. */
  async function open({ adminPort }, hash = "", options = {}) {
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

  test("traffic, a refusal and a dry run appear as they happen, and markup stays text", async () => {
    await using tab = await open(gateway);
    const { page, sees } = tab;
    await sees(".empty", "Nothing has been refused");
    await gateway.send(`/closed/${MARKUP}`);
    await gateway.send("/trial", { method: "POST", headers: { "content-type": "application/json" }, body: "[[1]]" });
    await sees(".tile", "Requests / s", "2 in all");
    await sees("tr", "Refused 403", `/closed/${MARKUP}`, "IpDenied", "policies/case.toml:13");
    await sees("tr", "Dry run 500", "Exceeded container depth");
    await until(async () => {
      await gateway.send("/");
      return /Requests[1-9]/.test(await page.locator(".legend").first().textContent());
    }, "the chart to show traffic");

    await tab.goTo("Refusals");
    await page.getByRole("link", { name: "Dry run" }).click();
    await page.getByText("IpDenied").waitFor({ state: "detached" });
    await sees("tr", "/trial");
    await page.getByRole("link", { name: "All" }).click();
    await sees("tr", `on closed ${MARKUP}`);
    expect(await page.locator("img").count()).toBe(0);
  });

  test("APIs are paged, searched and opened by keyboard, and policies say whose they are", async () => {
    await using tab = await open(gateway, "#/apis");
    const { page, sees } = tab;
    await sees(".pager", "1–50 of 123");
    await page.getByRole("link", { name: "Next" }).press("Enter");
    await sees(".pager", "51–100 of 123");
    await page.keyboard.press("Enter");
    await sees(".pager", "101–123 of 123");
    await page.keyboard.type("/absent");
    await sees(".empty", "Nothing matches");
    await page.getByRole("searchbox").fill("CLOSED");
    await sees(".count", /^1 API$/);
    await page.keyboard.press("Tab");
    await page.keyboard.press("Enter");
    await sees("h1", `closed ${MARKUP}`);
    await sees("li", "Its own", "policies/case.toml:13", 'deny = ["127.0.0.0/8"]');
    await sees("li", "cors", "Inherited from the endpoint", "policies/case.toml:3");
    await page.goBack();
    await sees(".count", /^1 API$/);
    expect(await page.getByRole("searchbox").inputValue()).toBe("CLOSED");
  });

  test("the form explains a request, and says what is wrong with a bad one", async () => {
    await using tab = await open(gateway, "#/explain?url=/closed");
    const { page, sees } = tab;
    const submit = () => page.getByRole("button", { name: "Explain" }).click();
    await submit();
    await sees(".notice", "Refused with 403 IpDenied");
    await page.getByLabel("Client address").fill("203.0.113.9");
    await page.getByLabel("Headers").fill(`X-Note: ${MARKUP}`);
    await submit();
    await sees(".notice", "Forwarded", `${gateway.origin.url}/closed`);
    await sees("pre", `X-Note: ${MARKUP}`);
    expect(await page.locator("img").count()).toBe(0);
    await page.getByLabel("Client address").fill("nowhere");
    await submit();
    await sees(".notice", "could not be explained", "nowhere");
  });

  test("every view fits a narrow screen", async () => {
    await gateway.send(`/closed/${"long".repeat(100)}`);
    await using tab = await open(gateway, "", { viewport: { width: 340, height: 700 }, colorScheme: "dark" });
    for (const name of VIEWS) {
      await tab.goTo(name);
      await tab.sees("h1", name);
      await tab.sees("main tbody tr, main dl, main form");
      const overflow = await tab.page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
      expect([name, Math.max(0, overflow)]).toEqual([name, 0]);
    }
  });

  test("a failing upstream, a broken reload, its repair and a lost gateway are all shown", async () => {
    const dead = `http://${HOST}:${await freePort()}`;
    await using own = await startGateway({ upstream: dead, toml: '[health]\ninterval = "100ms"' });
    await using tab = await open(own, "#/upstreams");
    const { page, sees } = tab;
    await sees("tr", dead, "Down");
    writeFiles(own.dir, { "policies/case.toml": `upstream = "${dead}"\n[cors]\nalow_origin = "*"` });
    await sees("[role=alert]", "The last reload failed");
    await page.getByRole("link", { name: "See why" }).click();
    await sees("li", "policies/case.toml:3:1", "alow_origin", "allow_origin");
    writeFiles(own.dir, { "policies/case.toml": `upstream = "${dead}"` });
    await sees(".badge", "Succeeded");
    await page.getByText("The last reload failed").waitFor({ state: "detached" });
    own.child.kill("SIGKILL");
    await sees("[role=alert]", "The gateway does not answer");
    expect(await page.locator(".connection").textContent()).toBe("Disconnected");
  });

  test("it asks for admin_token, keeps it for the tab, and forgets it on signing out", async () => {
    const token = "token-0123456789-0123456789";
    await using own = await startGateway({ gateway: `admin_token = "${token}"` });
    await using tab = await open(own, "#/apis");
    const { page, sees } = tab;
    await sees("h1", "Sign in");
    await page.keyboard.type("wrong€\n");
    await sees("[role=alert]", "not accepted");
    await page.keyboard.type(`${token}\n`);
    await sees("tr", "policies/case.toml");
    await page.reload();
    await sees("tr", "policies/case.toml");
    await page.getByRole("button", { name: "Sign out" }).click();
    await sees("h1", "Sign in");
    expect(await page.evaluate(() => sessionStorage.length + localStorage.length + document.cookie.length)).toBe(0);
  });
});
