import { afterAll, beforeAll, expect, test } from "bun:test";
import fs from "node:fs";
import { startGateway } from "../support/gateway.ts";
import { reloadAfter } from "../support/runtime.ts";
import { diagnosticsOf } from "../support/simulation.ts";

const IMAGE = Buffer.from([0x89, 0x50, 0xff, ...Buffer.from("${fault.name}")]);

const toml = `
[forward]
intercept_errors = [401, 500]
[[fault_rule]]
when = "fault.status = 500"
body_file = "sorry.html"
[[fault_rule]]
when = "fault.status = 404"
body_file = "missing.png"
[[api]]
path = "/status"
`;

let gateway;
beforeAll(async () => {
  gateway = await startGateway({
    toml,
    files: {
      "policies/sorry.html": "<p>${fault.name} ${request.header.x-name}<script>`${a}`</script>",
      "policies/missing.png": IMAGE,
    },
    origin: (req, res) =>
      res.writeHead(+req.url.slice(-3), { "www-authenticate": "Basic", "x-trace": "1" }).end("a stack trace"),
  });
});
afterAll(() => gateway[Symbol.asyncDispose]());

test("an intercepted error gets the page, with variables escaped and scripts left alone", async () => {
  const { status, headers, text } = await gateway.send("/status/500", { headers: { "x-name": "<b>" } });
  expect([status, headers["content-type"], headers["x-trace"]]).toEqual([500, "text/html; charset=utf-8", undefined]);
  expect(text).toBe("<p>UpstreamError &lt;b&gt;<script>`${a}`</script>");
});

test("an intercepted 401 keeps its challenge, and other statuses pass", async () => {
  const challenged = await gateway.send("/status/401");
  expect([challenged.status, challenged.headers["www-authenticate"]]).toEqual([401, "Basic"]);
  expect(challenged.text).toContain("gateway.UpstreamError");
  expect((await gateway.send("/status/404")).text).toBe("a stack trace");
});

test("a file that is not text is sent as it is, with the id that the log has", async () => {
  const { headers, bytes } = await gateway.send("/nowhere");
  expect([headers["content-type"], bytes]).toEqual(["image/png", IMAGE]);
  expect((await gateway.accessLog(4)).find(({ path }) => path === "/nowhere").id).toBe(headers["x-request-id"]);
});

test("a change to the file reloads, and UTF-16 is sent as UTF-8", async () => {
  expect(
    await reloadAfter(gateway, () => fs.writeFileSync(`${gateway.dir}/policies/sorry.html`, "\ufeffné", "utf16le")),
  ).toBe(true);
  expect((await gateway.send("/status/500")).text).toBe("né");
});

test.each([
  ['body_file = "none.html"', "none.html"],
  ['body = "a"\nbody_file = "case.toml"', "one body"],
])("check refuses %j", async (keys, words) => {
  expect((await diagnosticsOf(`[[fault_rule]]\n${keys}`))[0]).toMatch(new RegExp(`^error at body_file.*${words}`));
});
