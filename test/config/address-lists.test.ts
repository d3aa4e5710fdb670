import { expect, test } from "bun:test";
import fc from "fast-check";
import { parseRange } from "../../src/net/address.ts";
import { AddressSet } from "../../src/net/address-set.ts";
import { applied, load, loadClean, UPSTREAM } from "./support.ts";

const CLIENTS = ["10.0.0.1", "10.0.0.2", "10.0.0.3", "2001:db8::1"];
const refused = (api) => CLIENTS.filter((clientIp) => applied(api, "ip")[0].behaviour.screen({ clientIp }));
const withList = (keys, list) => ({ "policies/a.toml": `${UPSTREAM}[ip]\n${keys}`, "policies/list.txt": list });
const nested = (outer, own) => ({
  "policies/up/g.toml": `[gateway.ip]\n${outer}`,
  "policies/up/list.txt": "10.0.0.1",
  ...withList(own, "10.0.0.2"),
});

test.each([
  ['deny_file = "list.txt"', "# bad\n10.0.0.1  # one\n\n\t2001:db8::/32", ["10.0.0.1", "2001:db8::1"]],
  ['deny_file = "list.txt"\ndeny = "10.0.0.3"', Buffer.from("\ufeff10.0.0.1\r\n", "utf16le"), ["10.0.0.1", "10.0.0.3"]],
  ['deny_file = "list.txt"', "# nobody", []],
  ['allow_file = "list.txt"\nallow = "10.0.0.3"', "10.0.0.0/31\n", ["10.0.0.2", "2001:db8::1"]],
])("%j with %j refuses %j", async (keys, list, expected) => {
  expect(refused((await loadClean(withList(keys, list))).apis[0])).toEqual(expected);
});

test.each([
  ['deny_file = "list.txt"', "10.0.0.1\n  10.0.0.300\n", 'list.txt:2:3: "10.0.0.300" is not an address'],
  ['deny_file = "list.txt"', "10.0.0.1, 10.0.0.2", "list.txt:1:1: a line holds one address"],
  ['deny_file = "list.txt"', "\n", "a.toml:3:1: policies/list.txt is empty"],
  ['allow_file = "none.txt"', "", "a.toml:3:1: cannot read policies/none.txt"],
  ['allow_file = "list.txt"', "# nobody", "a.toml:3:1: allow_file is empty, so every client is refused"],
])("%j with %j is reported", async (keys, list, problem) => {
  expect((await load(withList(keys, list))).problems).toEqual([expect.stringContaining(problem)]);
});

test.each([
  ['deny = "10.0.0.1"', 'deny = ["10.0.0.2"]'],
  ['deny_file = "list.txt"', 'deny_file = "list.txt"'],
  ['deny_file = "list.txt"', 'deny = "10.0.0.2"'],
])('under %j, inherit = "add" with %j keeps both', async (outer, own) => {
  const { apis } = await loadClean(nested(outer, `inherit = "add"\n${own}`));
  expect(refused(apis[0])).toEqual(["10.0.0.1", "10.0.0.2"]);
});

test.each([
  ['deny = "10.0.0.1"', 'deny = "10.0.0.2"', true],
  ['deny = "10.0.0.1"', 'inherit = true\ndeny = "10.0.0.2"', true],
  ['deny_file = "list.txt"', 'deny_file = "list.txt"', true],
  ['deny = "10.0.0.1"', 'inherit = false\ndeny = "10.0.0.2"', false],
  ['deny = "10.0.0.1"', 'deny = "10.0.0.0/8"', false],
  ['deny = "10.0.0.1"', 'inherit = true\nrate = "1/s"', false],
  ['deny = "10.0.0.1"', "enabled = false", false],
])("under %j, %j loses an entry unasked: %p", async (outer, own, warns) => {
  const warning = expect.stringContaining(
    "[ip] loses 10.0.0.1 from the deny list of the table at policies/up/g.toml:1",
  );
  expect((await load(nested(outer, own))).problems).toEqual(warns ? [warning] : []);
});

test("a set is beyond another exactly when it has an address that the other lacks", () => {
  const range = fc.tuple(fc.nat(31), fc.integer({ min: 27, max: 32 })).map(([last, bits]) => `200.0.0.${last}/${bits}`);
  const set = fc.array(range, { maxLength: 8 }).map((ranges) => new AddressSet(ranges.map(parseRange)));
  const addresses = Array.from({ length: 32 }, (_, last) => `200.0.0.${last}`);
  const property = fc.property(set, set, (a, b) => {
    expect(a.beyond(b) !== undefined).toBe(addresses.some((address) => a.has(address) && !b.has(address)));
  });
  fc.assert(property, { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: 1000 });
});
