import { describe, expect, test } from "bun:test";
import { clientNetwork, normalizeAddress, parseRange } from "../../src/net/address.ts";
import { AddressSet } from "../../src/net/address-set.ts";
import { clientBehind } from "../../src/net/forwarded.ts";

const setOf = (...ranges) => new AddressSet(ranges.map(parseRange));

describe("normalizeAddress", () => {
  test.each([
    ["203.0.113.7", "203.0.113.7"],
    ["0.0.0.0", "0.0.0.0"],
    ["255.255.255.255", "255.255.255.255"],
    ["203.0.113.7:51234", "203.0.113.7"],
    ["::ffff:203.0.113.7", "203.0.113.7"],
    ["::FFFF:cb00:7107", "203.0.113.7"],
    ["[0:0:0:0:0:ffff:203.0.113.7]:80", "203.0.113.7"],
    ["::203.0.113.7", "::cb00:7107"],
    ["[2001:db8::1]", "2001:db8::1"],
    ["[2001:db8::1]:443", "2001:db8::1"],
    ["2001:db8::1:443", "2001:db8::1:443"],
    ["2001:0DB8:0000:0000:0001:0000:0000:0001", "2001:db8::1:0:0:1"],
    ["1:2:3:4:5:6:7::", "1:2:3:4:5:6:7:0"],
    ["::", "::"],
    ["fe80::1%eth0", "fe80::1"],
    ["[fe80::1%25eth0]:80", "fe80::1"],
  ])("%s is %s", (text, expected) => expect(normalizeAddress(text)).toBe(expected));

  test.each([
    ...["", "unknown", "localhost", "_hidden", " 1.2.3.4", "1.2.3.4\n", "１.2.3.4", "1.2.3.4/32", "1.2.3.4%eth0"],
    ...["010.0.0.1", "1.2.3.00", "0x7f.0.0.1", "127.1", "2130706433", "1.2.3", "1.2.3.", "1.2.3.4.5", "1.2.3.256"],
    ...["1.2.3.4:", "1.2.3.4:65536", "1.2.3.4:http", "[1.2.3.4]", "[::1", "[::1]80", "[::1]:", "::1%"],
    ...[":", ":::", "1::2::3", "1::2:", ":1::2", "12345::", "g::", "1:2:3:4:5:6:7", "1:2:3:4::5:6:7:8"],
    ...["1:2:3:4:5:6:7:8:9", "1:2:3:4:5:6:7:1.2.3.4", "::ffff:010.0.0.1", "::ffff:1.2.3", "::1.2.3.4:5"],
  ])("%j is not an address", (text) => expect(normalizeAddress(text)).toBeUndefined());
});

describe("parseRange shows the fix", () => {
  test.each([
    ["example.com", 'write it like "203.0.113.7", "10.0.0.0/8"'],
    ["10/8", "is not an address or a CIDR range"],
    ["10.0.0.0/8/8", "is not an address or a CIDR range"],
    ["10.0.0.0/33", "from 0 to 32"],
    ["10.0.0.0/", "from 0 to 32"],
    ["10.0.0.0/255.0.0.0", "from 0 to 32"],
    ["::/129", "from 0 to 128"],
    ["010.0.0.1", "remove the leading zeros"],
    ["192.168.*.*", 'write "192.168.0.0/16"'],
    ["10.0.0.1:80", 'write "10.0.0.1", without a port'],
    ["[2001:db8::]/32", 'write "2001:db8::", without'],
    ["10.0.0.1, 10.0.0.2", "write one to a string"],
  ])("%s", (text, fix) => expect(() => parseRange(text)).toThrow(fix));
});

describe("AddressSet", () => {
  test.each([
    [[], [], ["1.2.3.4", "::"]],
    [["10.0.0.1"], ["10.0.0.1", "::ffff:10.0.0.1"], ["10.0.0.0", "10.0.0.2", "::10.0.0.1", "unknown", ""]],
    [["10.0.0.0/8"], ["10.0.0.0", "10.255.255.255"], ["9.255.255.255", "11.0.0.0", "a00::"]],
    [[" 10.9.9.9/8 "], ["10.0.0.0"], ["11.0.0.0"]],
    [["0.0.0.0/0"], ["0.0.0.0", "255.255.255.255"], ["::1"]],
    [["::/0"], ["::", "ffff::1"], ["1.2.3.4"]],
    [["::ffff:10.0.0.0/104"], ["10.1.2.3"], ["11.0.0.0"]],
    [["10.1.0.0/16", "10.0.0.0/8", "10.0.0.0/9", "200.0.0.0/7"], ["10.200.0.0", "201.1.1.1"], ["128.0.0.0"]],
    [["2001:db8::/33"], ["2001:db8:7fff::1"], ["2001:db8:8000::", "2001:db7::"]],
    [
      ["2001:db8::1", "2001:db8::4/127"],
      ["2001:db8::1", "2001:db8::5"],
      ["2001:db8::2", "2001:db8::6"],
    ],
  ])("%j holds %j and not %j", (ranges, inside, outside) => {
    const set = setOf(...ranges);
    expect(set.size).toBe(ranges.length);
    expect([...inside, ...outside].filter((address) => set.has(address))).toEqual(inside);
  });

  test("100,000 ranges hold what they should and nothing between", () => {
    const ipv4 = (i, last) => `${100 + (i >> 16)}.${(i >> 8) & 255}.${i & 255}.${last}`;
    const ipv6 = (i, last) => `2001:db8:${(i >> 8).toString(16)}:${(i & 255).toString(16)}${last}::`;
    const numbers = Array.from({ length: 50_000 }, (_, i) => i * 3);
    const set = new AddressSet(numbers.flatMap((i) => [`${ipv4(i, 0)}/25`, `${ipv6(i, "00")}/57`]).map(parseRange));
    expect(numbers.filter((i) => !set.has(ipv4(i, 127)) || !set.has(ipv6(i, "7f")))).toEqual([]);
    expect(numbers.filter((i) => set.has(ipv4(i, 128)) || set.has(ipv6(i, "80")))).toEqual([]);
  });
});

describe("clientBehind", () => {
  const trusted = setOf("10.0.0.0/8", "fd00::/8");
  test.each([
    ["an untrusted peer's header is ignored", "198.51.100.1", "203.0.113.7", "198.51.100.1"],
    ["no header", "10.0.0.1", undefined, "10.0.0.1"],
    ["an empty header", "10.0.0.1", "", "10.0.0.1"],
    ["one hop", "10.0.0.1", "203.0.113.7", "203.0.113.7"],
    ["what the client wrote is ignored", "10.0.0.1", "1.1.1.1, 10.0.0.9, 203.0.113.7", "203.0.113.7"],
    ["trusted hops are passed", "fd00::1", "203.0.113.7,10.0.0.2 ,\t[fd00::2]:1", "203.0.113.7"],
    ["all hops trusted", "10.0.0.1", "10.0.0.3, 10.0.0.2", "10.0.0.3"],
    ["a mapped hop is trusted as IPv4", "10.0.0.1", "[2001:DB8::1]:443, ::ffff:10.0.0.2", "2001:db8::1"],
    ["empty entries are skipped", "10.0.0.1", ",203.0.113.7,, ,", "203.0.113.7"],
    ["a bad entry ends the walk", "10.0.0.1", "203.0.113.7, unknown, 10.0.0.2", "10.0.0.2"],
  ])("%s", (_, peer, header, client) => expect(clientBehind(peer, header, trusted)).toBe(client));
});

test.each([
  ["203.0.113.7", 8, "203.0.113.7"],
  ["2001:db8:1:2:3:4:5:6", 64, "2001:db8:1:2::/64"],
  ["2001:db8:1:2ff:3:4:5:6", 56, "2001:db8:1:200::/56"],
  ["2001:db8::6", 128, "2001:db8::6/128"],
])("the limits count %s, with a prefix of %d, as %s", (address, prefix, network) => {
  expect(clientNetwork(address, prefix)).toBe(network);
});
