import { afterAll, beforeAll, expect, test } from "bun:test";
import fs from "node:fs";
import { faultName, startGateway } from "../support/gateway.ts";
import { until } from "../support/http.ts";
import { reloadAfter } from "../support/runtime.ts";

const DOCUMENT = `openapi: 3.0.3
paths:
  /users:
    post:
      operationId: addUser
      requestBody:
        content:
          application/json: { schema: { $ref: "user.yaml" } }
      responses:
        201:
          headers:
            X-Count: { required: true, schema: { type: integer } }
          content:
            application/json: { schema: { $ref: "user.yaml" } }
        4XX: { description: refused }
`;
const USER = `required: [id, name]
properties:
  id: { type: integer, readOnly: true }
  name: { type: string, maxLength: 5 }
  password: { type: string, writeOnly: true }
`;

const api = (name, keys, more = "") =>
  `[[api]]\npath = "/${name}"\nstrip_prefix = true\nopenapi = { file = "api.yaml", ${keys} }\n${more}\n`;
const toml = [
  api("check", 'responses = "check"'),
  api("watch", 'responses = "dry_run"'),
  api("dry", 'responses = "check", dry_run = true'),
  api("streamed", 'responses = "off"', "forward = { request_buffering = false }"),
].join("");

function origin({ headers }, res) {
  const { status = 201, count = 1, type = "application/json", reply = '{"id":1,"name":"Ann"}' } = headers;
  res.writeHead(+status, { "content-type": type, "x-count": count }).end(reply);
}

let gateway;
beforeAll(async () => {
  gateway = await startGateway({
    toml,
    origin,
    workers: 2,
    files: { "policies/api.yaml": DOCUMENT, "policies/user.yaml": USER },
  });
});
afterAll(() => gateway[Symbol.asyncDispose]());

const post = (name, body, headers) =>
  gateway.send(`/${name}/users`, { method: "POST", body, headers: { "content-type": "application/json", ...headers } });

async function logOf(id) {
  return await until(async () => (await gateway.accessLog()).find((entry) => entry.id === id));
}

test.each(["check", "streamed"])(
  "at /%s the upstream gets a valid body's own bytes, and nothing of another",
  async (name) => {
    const body = `{ "name": "Ann", "more": 1.50, "pad": "${"x".repeat(300_000)}" }`;
    const chunked = { "transfer-encoding": "chunked" };
    expect((await post(name, body, chunked)).status).toBe(201);
    const refused = [
      await post(name, body.replace("Ann", "Annabel"), chunked),
      await post(name, "a", { "content-type": "text/plain" }),
    ];
    expect(refused.map((reply) => [reply.status, faultName(reply)])).toEqual([
      [400, "RequestInvalid"],
      [415, "UnsupportedMediaType"],
    ]);
    expect(refused[0].text).toContain("body/name must not have more than 5 characters");
    expect(gateway.seen.at(-1).body.toString() === body).toBe(true);
    expect(await logOf(refused[0].headers["x-request-id"])).toMatchObject({
      policy: "openapi",
      fault: "RequestInvalid",
    });
  },
);

test("an unknown method is told the known ones", async () => {
  expect(await gateway.send("/check/users")).toMatchObject({ status: 405, headers: { allow: "POST" } });
});

test.each([
  [{ reply: '{"name":"Ann"}' }, "body/id is required"],
  [{ reply: '{"id":1,"name":"Ann","password":"x"}' }, "body/password is not allowed"],
  [{ count: "many" }, "header/X-Count must be integer"],
  [{ type: "text/html" }, "Content-Type must be application/json"],
  [{ status: 200 }, "the status 200 is not declared"],
])("a reply with %j is a 502, or in a dry run is logged", async (headers, detail) => {
  const refused = await post("check", '{"name":"Ann"}', headers);
  expect([faultName(refused), refused.text.includes(detail)]).toEqual(["ResponseInvalid", false]);
  expect((await logOf(refused.headers["x-request-id"])).detail).toBe(detail);
  for (const name of ["watch", "dry"]) {
    expect((await post(name, '{"name":"Ann"}', headers)).status).toBe(headers.status ?? 201);
    const { findings } = await logOf(gateway.seen.at(-1).headers["x-request-id"]);
    expect(findings).toMatchObject([{ why: "dry_run", policy: "openapi", detail }]);
  }
});

test.each([404, 503])("the upstream's %d passes", async (status) => {
  expect((await post("check", '{"name":"Ann"}', { status, reply: "no" })).status).toBe(status);
});

test("a change to a file that the document refers to reloads, unless it is broken", async () => {
  const save = (text) => reloadAfter(gateway, () => fs.writeFileSync(`${gateway.dir}/policies/user.yaml`, text));
  expect(await save(USER.replace("5", "five"))).toBe(false);
  expect((await post("check", '{"name":"Annabel"}')).status).toBe(400);
  expect(await save(USER.replace("5", "7"))).toBe(true);
  expect((await post("check", '{"name":"Annabel"}')).status).toBe(201);
});
