import { afterAll, beforeAll, expect, test } from "bun:test";
import { once } from "node:events";
import express from "express";
import session from "express-session";
import { CHROMIUM, launchBrowser } from "../support/browser.ts";
import { startGateway } from "../support/gateway.ts";
import { HOST } from "../support/http.ts";

const toml = `
[forward]
restore_prefix = true
[[api]]
path = "/shop"
strip_prefix = true
[[api]]
path = "/whole"
`;

/** An application that believes that it is at the root of its site. */
const app = express()
  .use(express.urlencoded(), session({ secret: "for the test", resave: false, saveUninitialized: false }))
  .get("/", (req, res) => (req.session.user ? res.send(`Hello, ${req.session.user}`) : res.redirect("/login")))
  .get("/login", (_req, res) => res.send('<form method="post"><input name="user"><button>Sign in</button></form>'))
  .post("/login", (req, res) => {
    req.session.user = req.body.user;
    res.redirect(303, `${req.protocol}://${req.get("host")}/`);
  })
  .get(["/prefix", "/whole/prefix"], (req, res) => res.location("/next").send(req.get("x-forwarded-prefix") ?? "none"));

let server;
let gateway;
beforeAll(async () => {
  server = app.listen(0, HOST);
  await once(server, "listening");
  gateway = await startGateway({ toml, upstream: `http://${HOST}:${server.address().port}` });
});
afterAll(async () => {
  await gateway[Symbol.asyncDispose]();
  server.close();
});

test.each([
  ["/shop/prefix", "/shop", "/shop/next"],
  ["//shop;a=b/prefix", "/shop", "/shop/next"],
  ["/whole/prefix", "none", "/next"],
])("%s has the prefix %s, whatever the client claims", async (target, prefix, location) => {
  const reply = await gateway.send(target, { headers: { "x-forwarded-prefix": "/forged" } });
  expect([reply.text, reply.headers.location]).toEqual([prefix, location]);
});

test.skipIf(!CHROMIUM)("Express with sessions signs a browser in under a stripped prefix", async () => {
  await using browser = await launchBrowser();
  const page = await browser.newPage();
  const site = `http://www.test:${gateway.port}`;
  await page.goto(`${site}/shop`);
  expect(page.url()).toBe(`${site}/shop/login`);
  await page.fill("input", "Ann");
  await page.click("button");
  await page.getByText("Hello, Ann").waitFor();
  expect(page.url()).toBe(`${site}/shop/`);
  expect(await page.context().cookies()).toMatchObject([{ name: "connect.sid", path: "/shop" }]);
  expect(await (await page.goto(`${site}/shop`)).text()).toBe("Hello, Ann");
});
