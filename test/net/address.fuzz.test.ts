import { expect, test } from "bun:test";
import { isIP } from "node:net";
import fc from "fast-check";
import ipaddr from "ipaddr.js";
import { normalizeAddress, parseRange } from "../../src/net/address.ts";
import { AddressSet } from "../../src/net/address-set.ts";
import { clientBehind } from "../../src/net/forwarded.ts";
import { readWords } from "../../src/net/words.ts";

const runs = (count) => ({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: count * Number(process.env.FUZZ_ROUNDS ?? 1),
});

const address = fc.oneof(fc.ipV4(), fc.ipV6());
const piece = fc.constantFrom(..."0019afFg.:[]%/, x\n٣", "", "::", "ffff", "255", "256", "1.2.3.4");
const mutated = fc
  .tuple(fc.oneof(address, fc.ipV4Extended()), fc.array(fc.tuple(fc.nat(45), fc.nat(3), piece), { maxLength: 3 }))
  .map(([start, edits]) =>
    edits.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), start),
  );
const anyText = fc.oneof(mutated, fc.string({ unit: piece }));

test("bare addresses are accepted exactly when node:net accepts them", () => {
  const property = fc.property(anyText, (text) => {
    expect(readWords(text, new Int32Array(4)) !== undefined).toBe(isIP(text) !== 0 && !text.includes("%"));
  });
  fc.assert(property, runs(10_000));
});

test("an address normalizes as in ipaddr.js", () => {
  // ipaddr.js reads the deprecated ::a.b.c.d as ::ffff:a.b.c.d, which is another address.
  const comparable = address.filter((text) => !/^::[\d.]+\.\d+$/.test(text));
  const property = fc.property(comparable, (text) => {
    const parsed = ipaddr.process(text);
    expect(normalizeAddress(text)).toBe(parsed.kind() === "ipv4" ? parsed.toString() : parsed.toRFC5952String());
  });
  fc.assert(property, runs(3000));
});

test("any text gives a normal address or none, and a range or an explanation", () => {
  const property = fc.property(anyText, (text) => {
    const normal = normalizeAddress(text);
    if (normal !== undefined) expect([isIP(normal) > 0, normalizeAddress(normal)]).toEqual([true, normal]);
    let range;
    try {
      range = parseRange(text);
    } catch (error) {
      return void expect(error.message).toMatch(/is not an address or a CIDR range: |has a bad prefix length: /);
    }
    if (!text.includes("/")) expect(new AddressSet([range]).has(text.trim())).toBe(true);
  });
  fc.assert(property, runs(5000));
});

test.each([4, 16])("a set of %d-byte ranges agrees with trying each range in turn", (length) => {
  // Few byte values, so that ranges nest, touch and hold the probes.
  const near = fc
    .array(fc.constantFrom(0, 0, 0, 1, 127, 128, 254), { minLength: length, maxLength: length })
    .map((bytes) => ipaddr.fromByteArray(bytes));
  const ranges = fc.array(fc.tuple(near, fc.integer({ min: 0, max: length * 8 })), { maxLength: 40, size: "max" });
  const property = fc.property(ranges, fc.array(near), fc.nat(), (list, others, flip) => {
    const set = new AddressSet(list.map(([start, bits]) => parseRange(`${start}/${bits}`)));
    const neighbours = list.map(([start]) =>
      ipaddr.fromByteArray(start.toByteArray().map((byte, i) => (i === flip % length ? byte ^ 1 : byte))),
    );
    for (const probe of [...others, ...neighbours, ...list.map(([start]) => start)]) {
      expect(set.has(probe.toString())).toBe(list.some((range) => probe.match(range)));
    }
  });
  fc.assert(property, runs(400));
});

test("nothing that a client puts in X-Forwarded-For changes who it is", () => {
  const trusted = new AddressSet([parseRange("10.0.0.0/8")]);
  const property = fc.property(fc.array(fc.oneof(anyText, fc.constant("10.0.0.5"))), (entries) => {
    const written = entries.join(",");
    expect(clientBehind("10.0.0.1", `${written}, 203.0.113.7, 10.0.0.2`, trusted)).toBe("203.0.113.7");
    expect(isIP(clientBehind("10.0.0.1", written, trusted))).toBeGreaterThan(0);
  });
  fc.assert(property, runs(1000));
});
