import { describe, expect, test } from "bun:test";
import { contract } from "./support.ts";

const integer = { type: "integer" };
const get = (operationId, ...parameters) => ({ get: { operationId, parameters } });
const inPath = (name, schema) => ({ name, in: "path", required: true, schema });

describe("operations", () => {
  const document = {
    servers: [
      { url: "https://{host}/api/{version}/", variables: { host: { default: "a.test" }, version: { default: "v1" } } },
    ],
    paths: {
      "/pets/{id}": { parameters: [inPath("id", integer)], ...get("pet"), delete: {} },
      "/pets/mine": get("mine"),
      "/files/{name}": get("file"),
      "/files/{name}.{kind}": get("typed", inPath("kind", { enum: ["gz"] })),
      "/files/{name}/owner": get("owner"),
      "/list": get("bare"),
      "/list/": get("slashed"),
      "/café": get("cafe"),
      "/other": { servers: [{ url: "/v2" }], ...get("other") },
    },
  };
  const strict = contract(document);
  const lax = contract(document, { keys: 'unknown_operations = "pass"' });

  test.each([
    ["GET /api/v1/pets/7", "pet"],
    ["HEAD /api/v1/pets/mine", "mine"],
    ["DELETE /api/v1/pets/7", "DELETE /pets/{id}"],
    ["GET /api/v1/files/a.tar.gz", "typed"],
    ["GET /api/v1/files/a%2Fb", "file"],
    ["GET /api/v1/list", "bare"],
    ["GET /api/v1/list/", "slashed"],
    ["GET /api/v1/caf%C3%A9", "cafe"],
    ["GET /v2/other", "other"],
    ["GET /api/v1/files/a.zip", '400 path/kind must be one of "gz"'],
    ["DELETE /api/v1/pets/mine", "400 path/id must be integer"],
    ["GET /API//v1/x/../p%65ts/x/", "400 path/id must be integer"],
    ["GET /api/v1/pets/7;drop", "400 path/id must be integer"],
    ["GET /api/v1/pets;a/x", "400 BadRequest"],
    ["GET /api/v1/pets%2Fx", "400 BadRequest"],
    ["GET /api/v1/files/a%2Fowner", "400 BadRequest"],
  ])("%s is %s, whether or not unknown operations pass", async (line, expected) => {
    expect([await (await strict).send(line), await (await lax).send(line)]).toEqual([expected, expected]);
  });

  test.each([
    ["GET /pets/7", "404 UnknownOperation"],
    ["PUT /api/v1/pets/7", "405 MethodNotAllowed"],
  ])("%s is %s, unless unknown operations pass", async (line, expected) => {
    expect([await (await strict).send(line), await (await lax).send(line)]).toEqual([expected, undefined]);
  });

  test("a body that the operation does not declare is refused, and a preflight is left to the upstream", async () => {
    const { send } = await strict;
    expect(await send("DELETE /api/v1/pets/7", { body: "{}" })).toBe("415 body is not allowed");
    expect(
      await send("OPTIONS /api/v1/pets/7", { headers: ["Access-Control-Request-Method", "DELETE"] }),
    ).toBeUndefined();
  });

  test("base_path replaces the servers' paths", async () => {
    const { send } = await contract(document, { keys: 'base_path = "/"' });
    expect([await send("GET /other"), await send("GET /api/v1/list")]).toEqual(["other", "404 UnknownOperation"]);
  });
});

describe("styles", () => {
  // Each allows only the one value, so a request passes only if it was read rightly.
  const SCHEMAS = [
    { ...integer, enum: [5] },
    { type: "array", items: integer, enum: [[3, 4]] },
    { type: "object", properties: { R: integer, G: integer }, enum: [{ R: 1, G: 2 }] },
  ];
  test.each([
    ["path", "simple", false, ["5", "3,4", "R,1,G,2"]],
    ["path", "simple", true, ["5", "3,4", "R=1,G=2"]],
    ["path", "label", false, [".5", ".3,4", ".R.1.G.2"]],
    ["path", "label", true, [".5", ".3.4", ".R=1.G=2"]],
    ["path", "matrix", false, [";c=5", ";c=3,4", ";c=R,1,G,2"]],
    ["path", "matrix", true, [";c=5", ";c=3;c=4", ";R=1;G=2"]],
    ["query", "form", false, ["c=5", "c=3%2C4", "c=R,1,G,2"]],
    ["query", "form", true, ["c=5", "c=3&c=4", "R=1&G=2&other=0"]],
    ["query", "spaceDelimited", false, ["c=5", "c=3%204", "c=R+1+G+2"]],
    ["query", "pipeDelimited", false, ["c=5", "c=3|4", "c=R%7C1|G|2"]],
    ["query", "deepObject", true, ["c=5", "c[0]=3&c[1]=4", "c%5BR%5D=1&c[G]=2"]],
    ["header", "simple", false, ["5", "3, 4", "R,1,G,2"]],
    ["header", "simple", true, ["5", "3,4", "R=1,G=2"]],
    ["cookie", "form", false, ["c=5", "a=b; c=3%2C4", "c=R,1,G,2"]],
    ["cookie", "form", true, ["c=5", "c=3; c=4", "R=1; G=2"]],
  ])("in the %s, %s with explode %p", async (location, style, explode, spellings) => {
    const operation = (schema) => get("ok", { name: "c", in: location, required: true, style, explode, schema });
    const paths = Object.fromEntries(
      SCHEMAS.map((schema, i) => [`/s${i}${location === "path" ? "/{c}" : ""}`, operation(schema)]),
    );
    const { send } = await contract({ paths });
    const ask = (i, text) => {
      if (location === "path" || location === "query")
        return send(`GET /s${i}${location === "path" ? "/" : "?"}${text}`);
      return send(`GET /s${i}`, { headers: [location === "header" ? "C" : "Cookie", text] });
    };
    for (const [i, text] of spellings.entries()) {
      expect([text, await ask(i, text)]).toEqual([text, "ok"]);
      expect(await ask(i, text.replace(/(?<!%)[542](?!.*[542])/, "9"))).toStartWith(`400 ${location}/c`);
    }
  });
});

describe("parameters", () => {
  const query = (name, schema, more) => ({ name, in: "query", schema, ...more });
  const loading = contract({
    paths: {
      "/": get(
        "ok",
        query("limit", { ...integer, maximum: 100, nullable: true }),
        query("on", { type: "boolean" }),
        query("code", {
          oneOf: [
            { ...integer, maximum: 9 },
            { type: "string", minLength: 3 },
          ],
        }),
        query("blank", integer, { allowEmptyValue: true }),
        { name: "filter", in: "query", content: { "application/json": { schema: { required: ["a"] } } } },
        { name: "X-Tenant", in: "header", required: true, schema: { type: "string" } },
        { name: "Authorization", in: "header", required: true },
        { name: "sid", in: "cookie", schema: integer },
      ),
    },
  });
  const tenant = ["x-tenant", "a"];
  test.each([
    ["limit=007&on=false&code=123&blank=&other=1&other=2&filter=%7B%22a%22:1%7D", tenant, "ok"],
    ["limit=101&on=1", [], "400 query/limit must be <= 100; query/on must be boolean; header/X-Tenant is required"],
    ...["", "null", "0x10", "1e1", "%201"].map((text) => [
      `limit=${text}`,
      tenant,
      "400 query/limit must be integer,null",
    ]),
    ["limit=1&l%69mit=999", tenant, "400 query/limit is given more than once"],
    ["limit=1&limit[]=999", tenant, "400 query/limit is given more than once"],
    ["limit[$gt]=1", tenant, "400 query/limit must be integer,null"],
    ["filter={}", tenant, "400 query/filter/a is required"],
    ["", [...tenant, ...tenant], "400 header/X-Tenant is given more than once"],
    ["", [...tenant, "Cookie", "sid=1; sid=2"], "400 cookie/sid is given more than once"],
  ])("?%s with %j gives %s", async (text, headers, expected) => {
    expect(await (await loading).send(`GET /?${text}`, { headers })).toBe(expected);
  });
});
