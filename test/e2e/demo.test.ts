import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { promisify } from "node:util";
import { EXAMPLE } from "../../src/demo/example.ts";
import { POLICIES } from "../../src/policies/index.ts";
import { folder, ROOT, SLUICE } from "../support/gateway.ts";
import { HOST, request, until } from "../support/http.ts";
import { findTool } from "../support/tools.ts";

/** Runs in an empty folder, which is also where it keeps its temporary files. */
async function startDemo() {
  const home = folder();
  const child = spawn(SLUICE[0], [...SLUICE.slice(1), "demo"], {
    cwd: home.dir,
    env: { ...process.env, TMPDIR: home.dir },
  });
  const exited = once(child, "close");
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (chunk) => (output[name] += chunk));
  await until(() => output.stdout.includes("Ctrl-C") || child.exitCode !== null);
  expect(output.stdout, output.stderr).toContain("Ctrl-C");
  const [port, adminPort] = output.stdout.match(/(?<=(?:Gateway|Dashboard): +http:\/\/127\.0\.0\.1:)\d+/g).map(Number);
  const stops = [...output.stdout.matchAll(/^# (.+?): .*\n(curl .*)/gm)].map(([, topic, line]) => ({ topic, line }));
  const token = /token=(\w+) \(this link/.exec(output.stdout)[1];
  const stop = async () => {
    child.kill("SIGKILL");
    await exited;
    home[Symbol.dispose]();
  };
  return { child, exited, dir: home.dir, port, adminPort, token, stops, [Symbol.asyncDispose]: stop };
}

/** What each printed line must show, in order. */
const EXPECTED = [
  ["upstream", /^HTTP\/1.1 200.*"x-forwarded-for": "127.0.0.1"/s],
  ["cors", /^HTTP\/1.1 204.*Access-Control-Allow-Origin: https:\/\/app.example.com/s],
  ["ip", /^HTTP\/1.1 403.*IpDenied/s],
  ["ip", /^(200 .*\n){3}(503 .*\n){2}$/],
  ["load", /^(?=.*^200 )(?=.*^429 )/ms],
  ["csrf", /^HTTP\/1.1 403.*CsrfFailed/s],
  ["csrf", /^HTTP\/1.1 200.*"method": "POST"/s],
  ["auth", /^HTTP\/1.1 401.*Unauthorized/s],
  ["auth", /^HTTP\/1.1 200.*"\/partner-api\/stock".*"x-consumer": "acme"/s],
  ["json_threat", /^HTTP\/1.1 400.*JTP-Partners.*Exceeded array element count at line 1/s],
  ["fault_rule", /^HTTP\/1.1 400.*"error": "invalid_order".*Exceeded container depth/s],
  ["forward", /^HTTP\/1.1 308.*Location: https:\/\/127.0.0.1\/checkout/s],
  ["nginx", /^HTTP\/1.1 200(?=.*X-Catalog: legacy)(?=.*max-age=3600).*"\/products\/42"/s],
  ["plugin headers.js", /^HTTP\/1.1 200.*hello: world.*"hello": "world"/s],
  ["plugin security-headers.js", /^HTTP\/1.1 200.*x-content-type-options: nosniff/is],
  ["plugin redact.js", /^HTTP\/1.1 200(?!.*(hunter2|4111111)).*Alice/s],
  ["plugin verify-webhook.js", /^HTTP\/1.1 200.*"body": "paid"/s],
  ["plugin external-auth.ts", /^HTTP\/1.1 200.*"x-user": "sam"/s],
  ["plugin counter.js", /^(200 .*\n){3}429 /],
  ["plugin introspect.ts", /^HTTP\/1.1 200.*"x-user": "alice"/s],
  ["plugin audit.js", /^200 .*"path":"\/refunds\/7","status":200/s],
  ["plugin route-tenant.js", /^HTTP\/1.1 200.*"url": "\/acme\/reports"/s],
  ["retry", /^(200 .*\n){3}$/],
  ["compress", /^HTTP\/1.1 200.*content-encoding: gzip/is],
  ["files", /^HTTP\/1.1 200.*How can we help/s],
  ["require", /^HTTP\/1.1 403.*Forbidden/s],
  ["quota", /^(200 .*\n){2}429 /],
  ["openapi", /^HTTP\/1.1 400(?=.*RequestInvalid).*count/s],
  ["health", /^sluice_upstream_healthy\{.*\} 1$/m],
];

test("the demo embeds the whole example folder", () => {
  const names = fs.globSync(["policies/**/*.{toml,xml,html,yaml}", "plugins/*.{js,ts}"], { cwd: ROOT });
  const used = names.filter((name) => !name.endsWith(".d.ts"));
  expect(EXAMPLE).toEqual(Object.fromEntries(used.map((name) => [name, fs.readFileSync(`${ROOT}/${name}`, "utf8")])));
});

describe.skipIf(!findTool("curl"))("the printed requests", () => {
  let demo;
  beforeAll(async () => (demo = await startDemo()));
  afterAll(() => demo?.[Symbol.asyncDispose]());

  test("cover every policy and every plugin", () => {
    const topics = demo.stops.map(({ topic }) => topic);
    const plugins = Object.keys(EXAMPLE).flatMap((name) => /^plugins\/(.*)/.exec(name)?.[1] ?? []);
    expect(topics).toEqual(EXPECTED.map(([topic]) => topic));
    expect(topics.join(" ").split(" ")).toContainValues([...POLICIES.map(({ key }) => key), ...plugins]);
  });

  test.each(EXPECTED.map((row, index) => [...row, index]))("%s shows %p", async (_topic, expected, index) => {
    const { stdout } = await promisify(execFile)("sh", ["-c", demo.stops[index].line], {
      env: { PATH: process.env.PATH },
    });
    expect(stdout).toMatch(expected);
  });

  test("the printed token edits the copy, whose cases still pass", async () => {
    const headers = { authorization: `Bearer ${demo.token}`, "content-type": "application/json" };
    const call = async (route, options) =>
      JSON.parse((await request(demo.adminPort, `/api/${route}`, { headers, ...options })).text);
    const { id } = (await call("apis?q=storefront")).items[0];
    const put = { method: "PUT", body: '{"directives": "add_header X-Edited yes;"}' };
    const { cases } = await call(`apis/${id}/policies/nginx?preview=true`, put);
    expect([cases.passed > 0, cases.failures]).toEqual([true, []]);
    await call(`apis/${id}/policies/nginx`, put);
    expect((await request(demo.port, "/")).headers["x-edited"]).toBe("yes");
  });
});

test.each(["SIGINT", "SIGHUP"])("with the usual ports taken it finds others, and cleans up on %s", async (signal) => {
  const squatters = [8080, 9901].map((port) => net.createServer().listen(port, HOST));
  // A port that something else holds serves as well.
  await Promise.allSettled(squatters.map((server) => once(server, "listening")));
  try {
    await using demo = await startDemo();
    const replies = [await request(demo.port, "/"), await request(demo.adminPort, "/")];
    expect(replies.map(({ status }) => status)).toEqual([200, 200]);
    expect(fs.readdirSync(demo.dir)).not.toBeEmpty();
    demo.child.kill(signal);
    expect([(await demo.exited)[0], fs.readdirSync(demo.dir)]).toEqual([0, []]);
  } finally {
    for (const server of squatters) server.close();
  }
});
