import { expect, spyOn, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { readContract } from "../../../src/policies/openapi/contract.ts";
import { readDocument } from "../../../src/policies/openapi/document.ts";
import { Validators } from "../../../src/policies/openapi/validators.ts";
import { folder, ROOT } from "../../support/gateway.ts";
import { contract, posting } from "./support.ts";

const EXAMPLES = path.join(ROOT, "node_modules/@readme/oas-examples");
const disk = { text: (file) => fs.readFileSync(file, "utf8"), realPath: (file) => fs.realpathSync(file) };
const options = { basePath: undefined, checksReplies: true, forbidsReadOnly: true };

test("every public example that has an operation loads, and each of its schemas compiles", () => {
  const names = fs.globSync("3.[01]/json/**/*.json", { cwd: EXAMPLES });
  const refused = {};
  const compiled = [];
  const { validator } = Validators.prototype;
  using _ = spyOn(Validators.prototype, "validator").mockImplementation(function (name) {
    return compiled[compiled.push(validator.call(this, name)) - 1];
  });
  for (const name of names) {
    try {
      readContract(readDocument(path.join(EXAMPLES, name), disk), options, () => {});
    } catch (error) {
      refused[name] = error.message;
    }
  }
  expect(names.length).toBeGreaterThan(50);
  const empty = "this document has no operation under paths";
  expect(refused).toEqual({ "3.0/json/openapi-workshop/title.json": empty, "3.1/json/webhooks.json": empty });
  for (const each of compiled) each.problems({}, Number.POSITIVE_INFINITY, "body");
  expect(compiled.length).toBeGreaterThan(500);
});

test.each(["3.0", "3.1"])("the %s example of parameter styles takes each style", async (version) => {
  const text = disk.text(path.join(EXAMPLES, version, "yaml/parameters-style.yaml"));
  const { send } = await contract(text, { name: "api.yaml" });
  const rows = [
    ["GET /anything/path/a/b,c/name,d", "paths_standard"],
    ["GET /anything/path/a/b,c/name", "400 path/object must list names and values in turn"],
    ["GET /anything/path/matrix/;primitive=a/;array=b,c/;object=name,d", "paths_matrix_nonExploded"],
    ["POST /anything/path/matrix/;primitive=a/;array=b;array=c/;name=d", "paths_matrix_exploded"],
    ["POST /anything/path/matrix/a/;array=b/;name=d", "400 path/primitive must be written ;primitive=…"],
    ["GET /anything/path/label/.a/.b,c/.name,d", "paths_label_nonExploded"],
    ["POST /anything/path/label/.a/.b.c/.name=d", "paths_label_exploded"],
    ["POST /anything/path/label/.a/b/.name=d", "400 path/array must start with a dot"],
    ["GET /anything/query/form?primitive=a&array=b,c&object=name,d", "query_form_nonExploded"],
    ["POST /anything/query/form?array=b&array=c&name=d", "query_form_exploded"],
    ["POST /anything/query/form?name=d&name=e", "400 query/object/name is given more than once"],
    ["GET /anything/query/spaceDelimited?array=b%20c&object=name%20d", "query_spaceDelimited_nonExploded"],
    ["GET /anything/query/pipeDelimited?array=b|c&object=name|d", "query_pipeDelimited_nonExploded"],
    ["GET /anything/query/deepObject?object[name]=d", "query_deepObject_nonExploded"],
    ["GET /anything/query/deepObject?object[name][a]=d", "400 query/object/name must be string"],
  ];
  for (const [line, expected] of rows) expect([line, await send(line)]).toEqual([line, expected]);
});

const YAML = `openapi: 3.1.0
paths:
  /a:
    post:
      operationId: ok
      requestBody:
        content:
          application/json:
            schema:
              SCHEMA
`;
const withSchema = (line, files) =>
  contract(
    YAML.replace("SCHEMA", () => line),
    { name: "api.yaml", files },
  );

test("a reference leads into a neighbouring file, and on from there", async () => {
  const { send, said } = await withSchema("$ref: 'parts/my%20pet.yaml#/a~1b'", {
    "specs/parts/my pet.yaml":
      "base: &base { type: object }\na/b: { <<: *base, properties: { id: { $ref: ../id.json } } }",
    "specs/id.json": '{ "type": "integer" }',
  });
  expect([said, await send("POST /a", { body: { id: "x" } })]).toEqual([[], "400 body/id must be integer"]);
});

test.each([
  ["$ref: 'http://127.0.0.1:1/a.json'", "error", "fetches nothing"],
  ["$ref: '../policies/a.toml'", "error", "outside the document's folder"],
  ["$ref: none.yaml", "error", "does not exist"],
  ["$ref: '#/none'", "error", 'nothing at "#/none"'],
  ["type: text", "error", "type must be equal to one of"],
  ["maxLength: long", "error", "maxLength must be integer"],
  ["{ type: string, type: integer }", "error", "must be unique"],
  ["&self { items: *self }", "error", "too deep"],
  ["maxlength: 3", "warning", 'not enforced: the keyword "maxlength"'],
  ["pattern: '^(?=a)'", "warning", "not enforced: a pattern"],
  ["format: phone", "warning", 'not enforced: the format "phone"'],
  ["nullable: true", "warning", "not enforced: OpenAPI 3.1"],
])("check names the line of %s", async (line, severity, words) => {
  const { said } = await withSchema(line);
  expect(said).toEqual([expect.stringContaining(words)]);
  expect(said[0]).toStartWith(`${severity} specs/api.yaml:10 `);
});

test("a link does not lead a reference out of the document's folder", () => {
  using home = folder({ "specs/api.yaml": YAML.replace("SCHEMA", "$ref: link.json"), "other.json": "{}" });
  fs.symlinkSync("../other.json", path.join(home.dir, "specs/link.json"));
  const root = readDocument(path.join(home.dir, "specs/api.yaml"), disk);
  expect(() => readContract(root, options, () => {})).toThrow("outside the document's folder");
});

test.each([
  ['{ "swagger": "2.0" }', "api.json:1 this is Swagger 2"],
  ['{\n"openapi": "3.2.0" }', "api.json:2 OpenAPI 3.2.0 cannot be read"],
  ['{\n"openapi": "3.0.0",\n}', "this is not valid JSON"],
  ['{ "openapi": "3.0.0",\n"paths": {},\n"paths": {} }', 'api.json:3 "paths" is here twice'],
  ["[]", "not an OpenAPI document"],
  [{ paths: {} }, "no operation"],
  [{ paths: { "/": { get: { parameters: [{ name: "a", in: "body" }] } } } }, "a parameter is in path, query"],
  [posting({ type: "object" }, { type: "application/xml" }), "application/xml may pass unread"],
  [posting({}, { security: [{ key: [] }] }), "no [auth] checks them"],
])("check speaks of document %#", async (document, words) => {
  expect((await contract(document)).said).toEqual([expect.stringContaining(words)]);
});
