import { expect, test } from "bun:test";
import Ajv from "ajv";
import toml from "toml";
import { STARTER } from "../../src/cli/starter.ts";
import { EXAMPLE } from "../../src/demo/example.ts";
import { sluice } from "../support/gateway.ts";
import { load, UPSTREAM } from "./support.ts";

const schema = JSON.parse(sluice(["schema"]).stdout);
const validate = new Ajv({ strict: true, strictRequired: false, validateFormats: false }).compile(schema);
const accepts = (text) => validate(JSON.parse(JSON.stringify(toml.parse(text))));
const API = '[[api]]\npath = "/"\n';

const shipped = [...Object.entries(EXAMPLE), ...Object.entries(STARTER)];
test.each(shipped.filter(([name]) => /(?<!\.test)\.toml$/.test(name)))("%s fits the schema", (_name, text) => {
  expect([accepts(text), validate.errors]).toEqual([true, null]);
});

test.each([
  [true, 'hosts = "a.example"'],
  [true, '[api]\npath = "/"\nmethods = "get"'],
  [true, "[forward]\nmax_body = 1024\nhttps_port = 443.0"],
  [true, '[forward]\nforce_https = "${env:T_FLAG}"\nhttps_port = "${env:T_PORT}"'],
  [true, "[gateway]\nworkers = 2\nlisten = ['127.0.0.1:1']\n[gateway.cors]"],
  [true, "[csrf]\nenabled = false"],
  [true, `[load]\nrate = "1/s"\n${API}[api.load]\ninherit = true\ndry_run = true`],
  [true, '[[json_threat]]\nname = "a"\n[[json_threat]]\nname = "b"'],
  [true, '[fault_rule]\nheaders = { a = "1", b = ["2", "3"] }'],
  [false, 'host = "a.example"'],
  [false, "hosts = []"],
  [false, "[[api]]"],
  [false, "api = []"],
  [false, `${API}match = "glob"`],
  [false, "[csrf]"],
  [false, "[csrf]\ninherit = false\nenabled = true"],
  [false, "[load]\nrate = 10"],
  [false, "[[cors]]"],
  [false, "[cors]\ndry_run = true"],
  [false, '[forward]\nforce_https = "yes"'],
  [false, "[forward]\nhttps_port = 70000"],
  [false, "[gateway.ip]\nbogus = 1"],
])("the schema and the loader both say %p to %j", async (valid, text) => {
  const { snapshot } = await load(UPSTREAM + text, { env: { T_FLAG: "true", T_PORT: "8443" } });
  expect({ schema: accepts(UPSTREAM + text), loader: snapshot !== undefined }).toEqual({
    schema: valid,
    loader: valid,
  });
});

test("every key has a description for editors to show", () => {
  const undescribed = (node) => {
    if (typeof node !== "object" || node === null) return [];
    const keys = node.type === "object" ? Object.entries(node.properties ?? {}) : [];
    const own = keys.filter(([, field]) => !field.description && !field.$ref).map(([key]) => key);
    return [...own, ...Object.values(node).flatMap(undescribed)];
  };
  expect(undescribed(schema)).toEqual([]);
});
