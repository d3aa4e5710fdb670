import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { CHROMIUM, launchBrowser, openDashboard } from "../support/browser.ts";
import { startGateway, writeFiles } from "../support/gateway.ts";
import { freePort, HOST, until } from "../support/http.ts";

const MARKUP = "<img/src=x/onerror=alert(1)>";
const VIEWS = [
  "Overview",
  "Endpoints",
  "APIs",
  "Consumers",
  "Refusals",
  "Upstreams",
  "Plugins",
  "Configuration",
  "Explain",
];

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

[[api]]
name = "scripted"
path = "/scripted"
plugin = { script = "login.js", allow.net = ["login.test"] }
ip.deny = ["192.0.2.1"]
fault_rule = { name = "teapot", when = "fault.status = 418", status = 400 }

[[api]]
name = "retired"
path = "/retired"
nginx.directives = 'return 403 "gone";'

[[api]]
name = "metered"
path = "/metered"
auth.api_keys = { acme = "hush-acme-0123456789", "${MARKUP}" = "hush-other-0123456789", idle = "hush-idle-0123456789" }
quota = [
  { name = "monthly", limit = "50/month", overrides = { acme = "2/month" } },
  { name = "by-key", limit = "90/month", by = "header:x-api-key" },
]

${Array.from({ length: 117 }, (_, i) => `[[api]]\nname = "filler-${i}"\npath = "/filler/${i}"`).join("\n")}
`;

const LOGIN = `export async function onRequest({ headers }) {
  if (!headers.has("authorization")) return { status: 401 };
  await fetch("http://login.test/");
}`;

describe.skipIf(!CHROMIUM)("the dashboard", () => {
  let browser;
  let gateway;
  beforeAll(async () => {
    [browser, gateway] = await Promise.all([
      launchBrowser(),
      startGateway({ toml: SHOP, gateway: 'trusted_proxies = ["10.9.0.0/16"]', files: { "plugins/login.js": LOGIN } }),
    ]);
  });
  afterAll(async () => {
    await browser.close();
    await gateway[Symbol.asyncDispose]();
  });

  const open = (...details) => openDashboard(browser, ...details);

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

  test("a plugin's and a snippet's own refusals, and each one's figures, are shown", async () => {
    for (const path of ["/scripted", "/retired"]) await gateway.send(path);
    await using tab = await open(gateway, "#/refusals");
    const { page, sees, goTo } = tab;
    await sees("tr", "Refused 401", "plugin · login.js");
    await sees("tr", "Refused 403", "/retired", "nginx");
    await goTo("Plugins");
    await sees("tr", "login.js", "net login.test");
    await sees("td[data-title=Refused]", /^1$/);
    await goTo("Upstreams");
    await sees("td[data-title=Requests]", /^[1-9]/);
    await goTo("Configuration");
    await sees("dl", `${HOST}:${gateway.port}`, "10.9.0.0/16", "Redis");
    await goTo("APIs");
    await sees("tr .badge.accent", "login.js");
    await sees("tr .badge.inherited", "cors");
    await sees("tr .badge.warn", "json_threat · dry run");
    await page.getByRole("link", { name: "retired" }).click();
    await until(async () => {
      await gateway.send("/retired");
      return /Refused[1-9]/.test(await page.locator(".legend").last().textContent());
    }, "the API's chart to show its refusals");
    await page.getByRole("link", { name: "24 hours" }).click();
    await sees("[aria-current]", "24 hours");
    expect(await page.getByRole("link", { name: "Edit policies" }).count()).toBe(0);
  });

  test("consumers are listed with their use of each quota, and a header's value is not shown", async () => {
    for (const key of ["other", "acme", "acme", "acme"]) {
      await gateway.send("/metered", { headers: { "x-api-key": `hush-${key}-0123456789` } });
    }
    await using tab = await open(gateway, "#/consumers");
    await tab.sees("tbody tr:first-child", "acme", "monthly", "2 of 2");
    await tab.sees("tr", MARKUP, "1 of 50");
    await tab.sees("tr", /#\w+/, "by-key", "2 of 90");
    await tab.sees("tr", "idle", "No use counted");
    expect(await tab.page.content()).not.toContain("hush");
  });

  test("an explanation says what it cannot tell, and its URL repeats it without credentials", async () => {
    await using tab = await open(gateway, "#/explain");
    const { page, sees } = tab;
    await page.getByLabel("URL").fill("/scripted");
    await page.getByLabel("Headers").fill("Authorization: Bearer hush\nX-Note: kept");
    await page.getByRole("button", { name: "Explain" }).click();
    await sees(".notice", "Cannot tell offline", "login.test");
    expect(page.url()).not.toContain("hush");
    await page.reload();
    await sees(".notice", "Cannot tell offline");
    expect(await page.getByLabel("Headers").inputValue()).toBe("Authorization:\nX-Note: kept");
    await page.goto(page.url().replace(/#.*/, "#/explain?url=/scripted&ip=192.0.2.1"));
    await sees("li", "teapot", "Does not apply");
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
