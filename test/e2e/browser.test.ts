import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { CHROMIUM, launchBrowser } from "../support/browser.ts";
import { startGateway } from "../support/gateway.ts";
import { startOrigin } from "../support/http.ts";

describe.skipIf(!CHROMIUM)("CORS and CSRF in Chromium", () => {
  let browser;
  let pages;
  let gateway;
  let api;

  beforeAll(async () => {
    pages = await startOrigin((_req, res) => res.writeHead(200, { "content-type": "text/html" }).end("<body>"));
    gateway = await startGateway({
      toml: `
        [cors]
        allow_origin = "http://app.shop.test:${pages.port}"
        allow_credentials = true
        expose_headers = "x-total"
        [csrf]
        session_cookie = "sid"
        cookie_domain = "shop.test"`,
      origin(req, res) {
        if (req.url === "/login") res.setHeader("set-cookie", "sid=alice; Path=/; HttpOnly");
        if (req.url === "/logout") res.setHeader("set-cookie", "sid=; Path=/; Max-Age=0");
        const user = /sid=(\w+)/.exec(req.headers.cookie)?.[1] ?? "nobody";
        res.writeHead(200, { "x-total": "3", "access-control-allow-origin": "*" }).end(user);
      },
    });
    api = `http://api.shop.test:${gateway.port}`;
    browser = await launchBrowser();
  });
  afterAll(async () => {
    await browser?.close();
    await gateway[Symbol.asyncDispose]();
    await pages[Symbol.asyncDispose]();
  });

  /** Calls the API from the page, with cookies and, if asked, the token from the page's cookie. */
  const call = (page, method, path, withToken = false) =>
    page.evaluate(
      async ([url, method, withToken]) => {
        const token = document.cookie.match(/(?:^|; )x-csrf-token=([^;]*)/)?.[1] ?? "";
        const headers = withToken ? { "x-csrf-token": token } : {};
        const reply = await fetch(url, { method, headers, credentials: "include" }).catch(() => undefined);
        return reply ? [reply.status, await reply.text(), reply.headers.get("x-total")] : "blocked";
      },
      [api + path, method, withToken],
    );

  // The other origin is on the same site, so that SameSite sends the cookie and only the gateway stands in the way.
  const visit = (page, host) => page.goto(`http://${host}.shop.test:${pages.port}/`);
  const reached = (path) => gateway.seen.some((entry) => entry.url === path);

  async function signedIn() {
    const page = await browser.newPage();
    await visit(page, "app");
    expect(await call(page, "POST", "/login")).toEqual([200, "nobody", "3"]);
    return page;
  }

  test("an allowed origin's credentialed fetch succeeds, and a foreign origin's is blocked", async () => {
    await using page = await signedIn();
    expect(await call(page, "GET", "/me")).toEqual([200, "alice", "3"]);
    await visit(page, "forum");
    expect(await call(page, "GET", "/me")).toBe("blocked");
    expect([await call(page, "PUT", "/foreign", true), reached("/foreign")]).toEqual(["blocked", false]);
  });

  test("a page logs in, posts with its token, and logs out", async () => {
    await using page = await signedIn();
    expect(await call(page, "POST", "/orders", true)).toEqual([200, "alice", "3"]);
    expect(await call(page, "POST", "/orders")).toEqual([403, expect.stringContaining("CsrfFailed"), null]);
    expect(await call(page, "POST", "/logout", true)).toEqual([200, "alice", "3"]);
    expect(await page.context().cookies()).toEqual([]);
  });

  test("a form on another origin is refused", async () => {
    await using page = await signedIn();
    await visit(page, "forum");
    await page.setContent(`<form method="post" action="${api}/transfer"><button>Win</button></form>`);
    const [reply] = await Promise.all([page.waitForResponse(`${api}/transfer`), page.click("button")]);
    expect([reply.status(), reached("/transfer")]).toEqual([403, false]);
  });
});
