import { expect, test } from "bun:test";
import { load, UPSTREAM } from "./support.ts";

const GUARDED = `${UPSTREAM}auth.api_keys.acme = "0123456789abcdef"\nrequire.consumers = "acme"\n[[api]]\npath = "/"\n`;

test.each([
  ["", []],
  ["auth.enabled = false\nrequire.enabled = false", []],
  ["auth.enabled = false", [{ line: 3, hint: "add [auth] for a.toml#/open, or turn this table off there" }]],
])("a second API with %j lacks what its policies expect: %j", async (keys, warnings) => {
  expect((await load(`${GUARDED}[[api]]\npath = "/open"\n${keys}`)).diagnostics).toMatchObject(warnings);
});
