import { expect, test } from "bun:test";
import fc from "fast-check";
import { isFieldValue, isToken } from "../../src/http/headers.ts";
import { totals } from "../../src/runtime/budget.ts";
import { cuts, damaged, readInMemory, seeded, split, streams } from "./requests.ts";

test("valid requests are read exactly, however they are cut", async () => {
  const property = fc.asyncProperty(streams, cuts, async ({ text, requests }, sizes) => {
    expect(await readInMemory(split(text, sizes))).toEqual({ requests, refused: false });
  });
  await fc.assert(property, seeded(1000));
});

test("a request that stops short is never whole", async () => {
  const property = fc.asyncProperty(streams, fc.nat(), cuts, async ({ text, requests }, at, sizes) => {
    const read = await readInMemory(split(text.slice(0, at % text.length), sizes));
    expect(read.requests).toEqual(requests.slice(0, Math.min(read.requests.length, requests.length - 1)));
  });
  await fc.assert(property, seeded(1000));
});

test("damaged requests read the same however they are cut, yield only valid headers, and leave nothing held", async () => {
  const held = () => [totals.bodyMemory.used, totals.connections.used];
  const before = held();
  const property = fc.asyncProperty(damaged, cuts, async (text, sizes) => {
    const whole = await readInMemory(split(text, [text.length]));
    expect(await readInMemory(split(text, sizes))).toEqual(whole);
    expect(await readInMemory(split(text, [1]))).toEqual(whole);
    const lines = whole.requests.flatMap(({ headers, trailers }) => [...headers, ...trailers]);
    return lines.every(([name, value]) => isToken(name) && isFieldValue(value));
  });
  await fc.assert(property, seeded(1500));
  expect(held()).toEqual(before);
});
