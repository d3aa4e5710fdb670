import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import fs from "node:fs";
import { POLICIES } from "../../src/policies/index.ts";
import { startConsole, TOKEN } from "../admin/console-support.ts";
import { CHROMIUM, launchBrowser, openDashboard } from "../support/browser.ts";

const SHOP = '# The shop\n\n[[api]]\nname = "home"\npath = "/"\n\n[[api]]\nname = "special"\npath = "/special"\n';

/** Erda's policies: the global fields, one API's, a request, what to read in its reply, and what each then gives. */
const ERDA = [
  ["forward", { max_body: "4" }, { force_https: true }, { method: "POST", body: "12345" }, "status", [413, 308]],
  [
    "cors",
    { allow_origin: "https://a.test\nhttps://b.test", max_age: "5s" },
    { max_age: "9s" },
    { method: "OPTIONS", headers: { origin: "https://b.test", "access-control-request-method": "PUT" } },
    "access-control-max-age",
    ["5", "9"],
  ],
  [
    "nginx",
    { directives: "add_header hello world;\n" },
    { directives: "add_header hello api;\n" },
    {},
    "hello",
    ["world", "api"],
  ],
  [
    "csrf",
    { session_cookie: "sid" },
    { status: "419" },
    { method: "POST", headers: { cookie: "sid=1" } },
    "status",
    [403, 419],
  ],
  ["load", { rate: "1/m", max_delay: "0s" }, { status: "503", response: "later" }, {}, "status", [429, 503]],
  ["ip", { deny: "127.0.0.0/8" }, { deny: "[]", rate: "1/m" }, {}, "status", [403, 503]],
];

describe.skipIf(!CHROMIUM)("the console", () => {
  let browser;
  let gateway;
  let tab;
  let page;
  beforeAll(async () => {
    [browser, gateway] = await Promise.all([launchBrowser(), startConsole({ toml: SHOP })]);
    tab = await openDashboard(browser, gateway, `#/?token=${TOKEN}`, { viewport: { width: 1400, height: 1600 } });
    page = tab.page;
  });
  afterAll(async () => {
    await tab[Symbol.asyncDispose]();
    await browser.close();
    await gateway[Symbol.asyncDispose]();
  });

  const click = (name, role = "button") => page.getByRole(role, { name, exact: true }).click();
  const field = (key) => page.getByLabel(key, { exact: true });
  const status = async (target) => (await gateway.send(target)).status;

  async function edit(api, policy) {
    await page.goto(page.url().replace(/#.*/, `#/${await gateway.routeOf(api)}/edit?policy=${policy}`));
    await tab.sees("h1", api || "policies/case.toml");
    await tab.sees("form h2", new RegExp(`^${policy}$`));
  }

  async function fill(values) {
    for (const [key, value] of Object.entries(values)) {
      await (typeof value === "boolean" ? field(key).selectOption(`${value}`) : field(key).fill(value));
    }
  }

  async function submit() {
    await click("Submit");
    await tab.sees(".notice", "Saved and serving");
  }

  async function set(mode, values = {}) {
    await click(mode, "radio");
    await fill(values);
    await click("Preview");
    await submit();
  }

  test("the demo's kind of link signs in, and leaves no token in the address", async () => {
    await tab.sees("nav a", "History");
    expect(page.url()).not.toContain(TOKEN);
  });

  test.each(ERDA)(
    "%s is set globally and for one API, and traffic obeys",
    async (policy, global, own, request, read, expected) => {
      const seen = async (target) => {
        await gateway.send(target, request);
        const reply = await gateway.send(target, request);
        return read === "status" ? reply.status : reply.headers[read];
      };
      await edit("", policy);
      await set("Its own", global);
      expect([await seen("/"), await seen("/special")]).toEqual([expected[0], expected[0]]);
      await edit("special", policy);
      await set("Its own", own);
      expect([await seen("/"), await seen("/special")]).toEqual(expected);
      if (policy === "forward") await set("Off");
      if (policy === "load") fs.writeFileSync(gateway.file, `upstream = "${gateway.origin.url}"\n${SHOP}`);
    },
  );

  test("an API returns to the global policy, and that is undone", async () => {
    await edit("special", "ip");
    await click("Use the global policy", "radio");
    await tab.sees("form pre", '"127.0.0.0/8"');
    await click("Preview");
    await tab.sees(".diff .removed", "[api.ip]");
    await tab.sees(".effect", "Stronger", "127.0.0.0/8");
    await submit();
    expect(await status("/special")).toBe(403);
    await tab.goTo("History");
    await page.getByRole("link", { name: "Undo" }).first().click();
    await submit();
    expect(await status("/special")).not.toBe(403);
  });

  test("an invalid value is shown at its field, and a file that changed meanwhile is a conflict", async () => {
    const before = gateway.text();
    await edit("", "ip");
    await fill({ rate: "fast" });
    await click("Preview");
    await tab.sees(".field:has([aria-invalid]) .problem", "fast");
    expect(await field("rate").evaluate((input) => input === document.activeElement)).toBe(true);
    await fill({ rate: "", deny: "192.0.2.1" });
    await click("Preview");
    await tab.sees(".effect", "Weaker", "127.0.0.0/8");
    fs.appendFileSync(gateway.file, "# By hand\n");
    await click("Submit");
    await tab.sees(".notice", "Conflict");
    expect(gateway.text()).toBe(`${before}# By hand\n`);
    await click("Load the file as it is now");
    await tab.sees(".empty", "Nothing is written");
    await set("Its own", { deny: "192.0.2.1" });
    expect([gateway.text(), await status("/")]).toEqual([
      `${before.replace("127.0.0.0/8", "192.0.2.1")}# By hand\n`,
      200,
    ]);
  });

  test("an API is added, given keys and a second table of rules, and removed", async () => {
    await tab.goTo("Endpoints");
    await click("Add an API", "link");
    await fill({ path: "/new", name: "new" });
    await click("Preview");
    await submit();
    await edit("new", "auth");
    await click("Its own", "radio");
    await field("api_keys").getByRole("button", { name: "Add an entry" }).click();
    await fill({ Name: "shop", Value: "hush-key-0123456789" });
    await set("Its own");
    expect(await field("Value").inputValue()).toBe("***");
    await edit("new", "fault_rule");
    await click("Its own", "radio");
    await fill({ name: "never", when: "fault.status = 500", status: "502" });
    await click("Add a table");
    await field("name").last().fill("always");
    await field("status").last().fill("418");
    await set("Its own");
    expect(await status("/new")).toBe(418);
    await click("← The API", "link");
    await click("Remove", "link");
    await tab.sees(".effect", "Weaker", "auth");
    await submit();
    expect(await status("/new")).toBe(200);
  });

  test("every option of every policy has a field, and the forms fit a narrow screen", async () => {
    await page.setViewportSize({ width: 340, height: 700 });
    for (const { key, schema } of POLICIES) {
      await edit("home", key);
      await click("Its own", "radio");
      expect(await page.locator(".field label, .field legend").allTextContents()).toContainValues(
        Object.keys(schema.properties),
      );
      expect([key, await page.evaluate(() => Math.max(0, document.documentElement.scrollWidth - innerWidth))]).toEqual([
        key,
        0,
      ]);
    }
  });
});
