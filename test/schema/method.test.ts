import { expect, test } from "bun:test";
import { parseMethod } from "../../src/schema/method.ts";

test.each(["get", "PROPFIND", "LIST", "BAN", "VERSION-CONTROL", "ORDERPATCH", "UNCHECKOUT", "UPDATE", "RPC_IN_DATA"])(
  "%s is a method",
  (method) => expect(parseMethod(method)).toBe(method.toUpperCase()),
);

test.each([
  ["GTE", "GET"],
  ["PSOT", "POST"],
  ["DEL", "DELETE"],
  ["DELET", "DELETE"],
  ["OPTION", "OPTIONS"],
  ["PATH", "PATCH"],
])("%s is a slip for %s", (written, meant) => expect(() => parseMethod(written)).toThrow(`did you mean "${meant}"?`));

test.each(["", "*", "ANY", "all", "GET,POST", "GET|POST", "GET POST"])("%j is no method", (written) => {
  expect(() => parseMethod(written)).toThrow('write one like "GET"');
});
