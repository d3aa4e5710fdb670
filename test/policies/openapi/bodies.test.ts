import { describe, expect, test } from "bun:test";
import { gzipSync } from "node:zlib";
import { contract, posting } from "./support.ts";

const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
const schemas = {
  Id: { type: "integer", readOnly: true },
  Base: { type: "object", properties: { id: ref("Id"), secret: { type: "string", writeOnly: true } } },
  Needs: { required: ["id", "secret"] },
  Pet: {
    type: "object",
    properties: { name: { type: "string" } },
    oneOf: [ref("Cat"), ref("Dog")],
    discriminator: { propertyName: "kind", mapping: { cat: "#/components/schemas/Cat" } },
  },
  Cat: { allOf: [ref("Pet"), { properties: { lives: { maximum: 9 } } }] },
  Dog: { allOf: [ref("Pet"), { required: ["bark"] }] },
  Tree: { type: "object", properties: { children: { type: "array", items: ref("Tree") } } },
  Fork: { anyOf: [1, 2].map((n) => ({ type: "array", items: ref("Fork"), maxItems: n })) },
};

const integer = { type: "integer" };
const string = (more) => ({ type: "string", ...more });

describe.each([
  [
    "an integer",
    integer,
    [
      ["1", "ok"],
      ["null", "body must be integer"],
      ['"1"', "body must be integer"],
    ],
  ],
  [
    "a number",
    { type: "number", multipleOf: 0.01 },
    [
      ["19.99", "ok"],
      ["0.001", "multiple"],
      ["1e999", "must be number"],
    ],
  ],
  [
    "an exclusive minimum",
    { minimum: 1, exclusiveMinimum: true },
    [
      ["2", "ok"],
      ["1", "must be > 1"],
    ],
  ],
  [
    "nullable",
    { ...integer, nullable: true },
    [
      ["null", "ok"],
      ["true", "must be integer"],
    ],
  ],
  [
    "a nullable enum",
    string({ enum: ["a"], nullable: true }),
    [
      ["null", "ok"],
      ['"b"', 'must be one of "a"'],
    ],
  ],
  [
    "a nullable reference",
    { allOf: [ref("Tree")], nullable: true },
    [
      ["null", "ok"],
      ["1", "must be object"],
    ],
  ],
  [
    "readOnly",
    { allOf: [ref("Base"), ref("Needs")] },
    [
      ['{"secret":""}', "ok"],
      ["{}", "400 body/secret is required"],
      ['{"secret":"","id":1}', "400 body/id is not allowed"],
    ],
  ],
  ["required, without readOnly beside it", ref("Needs"), [['{"secret":""}', "body/id is required"]]],
  [
    "a discriminator",
    ref("Pet"),
    [
      ['{"kind":"cat","bark":1}', "ok"],
      ['{"kind":"cat","lives":10}', "400 body/lives must be <= 9"],
      ['{"kind":"Dog"}', "400 body/bark is required"],
      ['{"kind":"eel"}', 'one of "cat","Dog"'],
    ],
  ],
  [
    "a child of a discriminator",
    ref("Cat"),
    [
      ['{"kind":"cat"}', "ok"],
      ['{"kind":"cat","name":1}', "body/name must be string"],
    ],
  ],
  ["recursion", ref("Tree"), [['{"children":[{"children":[1]}]}', "body/children/0/children/0 must be object"]]],
  ["recursion that forks", ref("Fork"), [[`${"[".repeat(60)}0${"]".repeat(60)}`, "takes too long"]]],
  [
    "a pattern",
    string({ pattern: "^(a+)+\\u0021$" }),
    [
      ['"aa!"', "ok"],
      [`"${"a".repeat(5000)}"`, "must match pattern"],
    ],
  ],
  [
    "unique items",
    { uniqueItems: true },
    [
      ['[1,"1",[1]]', "ok"],
      ['[{"a":1,"b":2},{"b":2,"a":1}]', "duplicate"],
    ],
  ],
  [
    "names that every object has",
    { required: ["constructor"], properties: { toString: integer } },
    [
      ['{"constructor":1}', "ok"],
      ["{}", "400 body/constructor is required"],
    ],
  ],
  ["no other properties", { additionalProperties: false }, [['{"__proto__":1}', "body/__proto__ is not allowed"]]],
  [
    "date-time",
    string({ format: "date-time" }),
    [
      ['"2024-02-29T10:00:00Z"', "ok"],
      ['"2023-02-29T10:00:00Z"', "format"],
    ],
  ],
  [
    "int32",
    { format: "int32" },
    [
      ["2147483647", "ok"],
      ["2147483648", "format"],
    ],
  ],
  [
    "anything",
    {},
    [
      ['{"a":":{\\"\\\\","b":{"a":1}}', "ok"],
      ['[{"a":1,"\\u0061":2}]', 'the key "a" twice'],
      ['{"a":{"b":1},"a":1}', "twice"],
      ["{", "not valid JSON"],
      ["[".repeat(65) + "]".repeat(65), "nested more than 64"],
      ["", "body is required"],
    ],
  ],
])("%s", (_, schema, rows) => {
  const loading = contract(posting(schema, { components: { schemas } }));
  test.each(rows)("body %#", async (body, expected) => {
    const outcome = await (await loading).send("POST /", { body });
    if (expected === "ok" || expected.startsWith("400")) expect(outcome).toBe(expected);
    else expect(outcome).toContain(expected);
  });
});

test.each([
  ["a=1&".repeat(1001), "400 body has more than 1000 fields"],
  [`${"a".repeat(300)}=1`, "400 body has a name that is too long"],
])("form %# is over a bound", async (body, expected) => {
  const type = "application/x-www-form-urlencoded";
  expect(await (await contract(posting({}, { type }))).send("POST /", { type, body })).toBe(expected);
});

test("OpenAPI 3.1 has JSON Schema's own keywords, also beside $ref", async () => {
  const schema = {
    type: ["array", "null"],
    prefixItems: [{ ...ref("Tree"), maxProperties: 0 }, { const: 1 }],
    items: false,
  };
  const { send, said } = await contract(posting(schema, { openapi: "3.1.0", components: { schemas } }));
  expect(said).toEqual([]);
  const outcomes = await Promise.all(
    ["null", "[{},1]", '[{"a":1}]', "[{},1,2]"].map((body) => send("POST /", { body })),
  );
  expect(outcomes).toEqual(["ok", "ok", expect.stringContaining("body/0"), expect.stringContaining("2 items")]);
});

test('read_only = "allow" still checks the property', async () => {
  const { send } = await contract(posting(ref("Base"), { components: { schemas } }), { keys: 'read_only = "allow"' });
  expect([await send("POST /", { body: { id: 1 } }), await send("POST /", { body: { id: "" } })]).toEqual([
    "ok",
    "400 body/id must be integer",
  ]);
});

describe("a JSON body", () => {
  const loading = contract(posting({ type: "array", items: integer }), { keys: 'max_body = "100KiB"' });
  const zipped = (text) => ({ body: gzipSync(text), headers: ["Content-Encoding", "gzip"] });
  const many = (count, last) => `[${"1,".repeat(count)}${last}]`;
  test.each([
    [{ type: 'Application/JSON ; charset="UTF-8"', body: "\ufeff[1]" }, /^ok/],
    [{ type: "text/plain" }, /^415 Content-Type must be application\/json/],
    [{ type: "" }, /^415/],
    [{ type: "application/json; charset=utf-16" }, /^415/],
    [{ type: "application/json; charset=utf-8; charset=utf-7" }, /^415/],
    [{ headers: ["Content-Type", "text/plain"] }, /^415/],
    [{ body: Buffer.from('["\xff"]', "latin1") }, /^400 body is not UTF-8/],
    [zipped("[1]"), /^ok/],
    [zipped("[null]"), /^400 body\/0 must be integer/],
    [zipped(many(60_000, 1)), /^413/],
    [{ headers: ["Content-Encoding", "gzip"] }, /^400 body is not valid gzip/],
    [{ body: many(40_000, 1) }, /^ok/],
    [{ body: many(40_000, null) }, /^400 body\/40000 must be integer$/],
    [{ body: many(60_000, 1) }, /^413/],
    [{ body: Array(50).fill("a") }, /^400 (body\/\d must be integer; ){10}and more$/],
  ])("case %#", async (request, expected) => {
    expect(await (await loading).send("POST /", { body: "[1]", ...request })).toMatch(expected);
  });
});

const form = {
  required: ["name"],
  additionalProperties: false,
  properties: {
    name: string({ minLength: 2 }),
    age: integer,
    tags: { type: "array", items: integer },
    where: { properties: { x: integer } },
    deep: { properties: { x: integer } },
    photo: string({ format: "binary" }),
  },
};

describe("a form", () => {
  const type = "application/x-www-form-urlencoded";
  const loading = contract(posting(form, { type, encoding: { deep: { style: "deepObject" } } }));
  test.each([
    ['name=12&age=3&tags=1&tags=2&where={"x":1}&deep[x]=1', "ok"],
    ["name=a+b&tags[]=1", "ok"],
    ["age=", "400 body/name is required; body/age must be integer"],
    ["name=ab&n%61me=cd", "400 body/name is given more than once"],
    ["name=ab&age[$gt]=1", "400 body/age must be integer"],
    ["name=ab&deep[x]=y", "400 body/deep/x must be integer"],
    ["name=ab&admin=1", "400 body/admin is not allowed"],
  ])("%s gives %s", async (body, expected) => {
    expect(await (await loading).send("POST /", { type, body })).toBe(expected);
  });
});

describe("a multipart form", () => {
  const loading = contract(posting(form, { type: "multipart/form-data" }), { keys: 'max_body = "1KiB"' });

  test.each([
    [
      [
        ["name", "Zoë"],
        ["age", "3"],
        ["where", '{"x":1}'],
        ["photo", new Blob([Buffer.alloc(3e6, 0xff)])],
      ],
      "ok",
    ],
    [
      [
        ["photo", new Blob(["x"])],
        ["age", "x"],
      ],
      "400 body/name is required; body/age must be integer",
    ],
    [
      [
        ["name", "ab"],
        ["name", "cd"],
      ],
      "400 body/name is given more than once",
    ],
    [[["name", "a".repeat(2000)]], "413 body has more than 1024 bytes to check"],
  ])("case %#, as FormData writes it", async (fields, expected) => {
    const data = new FormData();
    for (const field of fields) data.append(...field);
    const written = new Response(data);
    const type = written.headers.get("content-type");
    expect(await (await loading).send("POST /", { type, body: Buffer.from(await written.bytes()) })).toBe(expected);
  });

  const part = (head = 'name="name"') => `--b\r\nContent-Disposition: form-data; ${head}\r\n\r\nab`;
  test.each([
    [`${part()}\r\n--b--`, /^ok/],
    [`${part()}\r\n`, /does not end/],
    [`${part()}\n${part('name="age"')}\r\n--b--`, /line of its own/],
    [`${part('name="name"; name="age"')}\r\n--b--`, /no one name/],
    [`${part("name=name\r\nContent-Transfer-Encoding: base64")}\r\n--b--`, /Transfer-Encoding/],
  ])("case %#, written by hand", async (body, expected) => {
    expect(await (await loading).send("POST /", { type: "multipart/form-data; boundary=b", body })).toMatch(expected);
  });
});
