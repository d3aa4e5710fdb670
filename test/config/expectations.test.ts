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

test.each(['auth.forward.url = "/auth"', 'nginx.directives = "auth_request /auth;"'])(
  "%s draws a warning until its path has an API",
  async (guard) => {
    const file = `${UPSTREAM}${guard}\n[[api]]\npath = "/"\n`;
    expect((await load(file)).diagnostics).toMatchObject([
      { line: 2, message: expect.stringContaining("no API of its own") },
    ]);
    expect((await load(`${file}[[api]]\npath = "/auth"`)).diagnostics).toEqual([]);
  },
);
