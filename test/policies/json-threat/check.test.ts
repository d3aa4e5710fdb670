import { describe, expect, test } from "bun:test";
import zlib from "node:zlib";
import { bodyOf } from "../../../src/http/body.ts";
import { checkContent } from "../../../src/policies/json-threat/check.ts";
import { readContentType } from "../../../src/policies/json-threat/content-type.ts";
import { NO_LIMITS } from "./scan.ts";

const LIMITS = { ...NO_LIMITS, containerDepth: 2 };
const TOO_DEEP = "Exceeded container depth at line 1";
const COMPRESS = {
  gzip: zlib.gzipSync,
  deflate: zlib.deflateSync,
  br: (data) => zlib.brotliCompressSync(data, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } }),
  zstd: zlib.zstdCompressSync,
};

/** Like a spill file, it gives a few bytes at a time in a buffer that the next read overwrites. */
function inPieces(bytes, size) {
  const shared = Buffer.alloc(size);
  return { length: bytes.length, read: (offset) => shared.subarray(0, bytes.copy(shared, 0, offset)) };
}

function start(body, encoding, { maxSize = 1e7, maxRatio = 100, waiter = { ended: false } } = {}) {
  return checkContent({ body, encoding, maxSize, maxRatio, charset: "utf-8" }, LIMITS, waiter);
}

async function check(bytes, encoding, options) {
  const whole = (await start(bodyOf(bytes), encoding, options))?.reason ?? "ok";
  const split = await start(inPieces(bytes, Math.ceil(bytes.length / 40)), encoding, options);
  expect(split === undefined).toBe(whole === "ok");
  return whole;
}

describe.each(Object.entries(COMPRESS))("%s", (coding, compress) => {
  test("is inflated for the check", async () => {
    const large = JSON.stringify(Array.from({ length: 60_000 }, (_, i) => Math.sin(i)));
    expect(await check(compress(large), coding)).toBe("ok");
    expect(await check(compress(`[${large},[[]]]`), coding.toUpperCase())).toBe(TOO_DEEP);
    expect(await check(compress("[1"), coding)).toBe("Expecting , or ] at line 1");
    expect(await check(compress(""), coding)).toBe("ok");
  });

  test.each([
    ["plain text", () => Buffer.from('{"not":"compressed"}')],
    ["a cut stream", () => compress("[1]").subarray(0, -1)],
    ["a second stream", () => Buffer.concat([compress("[]"), compress("[[[]]]")])],
    ["a second stream after an empty one", () => Buffer.concat([compress(""), compress("[[[]]]")])],
    ["a second stream after zeros", () => Buffer.concat([compress("[]"), Buffer.alloc(4), compress("[[[]]]")])],
    ["one more byte", () => Buffer.concat([compress("[]"), Buffer.alloc(1)])],
    ["a great deal more", () => Buffer.concat([compress("[]"), Buffer.alloc(1e6)])],
  ])("refuses %s", async (_, make) => expect(await check(make(), coding)).not.toBe("ok"));

  test("may inflate to the limit and no further", async () => {
    const bytes = compress("1".padEnd(500_000));
    expect(await check(bytes, coding, { maxSize: 500_000 })).toBe("ok");
    expect(await check(bytes, coding, { maxSize: 499_999 })).toBe("Inflates to more than 499999 bytes");
  });
});

const { gzip, br, zstd } = COMPRESS;

test.each([
  ["raw deflate", "deflate", zlib.deflateRawSync("[[[]]]"), TOO_DEEP],
  ["x-gzip", "x-gzip", gzip("[[[]]]"), TOO_DEEP],
  ["identity", "identity", Buffer.from("[[[]]]"), TOO_DEEP],
  ["stacked codings", "gzip, identity, br,zstd", zstd(br(gzip("[[]]"))), "ok"],
  ["a fault under stacked codings", "gzip, br", br(gzip("[[[]]]")), TOO_DEEP],
  ["a document in two gzip members", "gzip", Buffer.concat([gzip("[["), gzip("]]")]), "ok"],
  ["a fault across two zstd frames", "zstd", Buffer.concat([zstd("[["), zstd("[]]]")]), TOO_DEEP],
  [
    "bytes after an outer layer",
    "gzip, br",
    Buffer.concat([br(gzip("1")), Buffer.of(1)]),
    "Data after the end of the br stream",
  ],
  ["an unknown coding", "compress", Buffer.from("[]"), "Unsupported Content-Encoding"],
  ["an unknown outer coding", "gzip, lzma", gzip("[]"), "Unsupported Content-Encoding"],
  ["five codings", "gzip,gzip,gzip,gzip,gzip", gzip("[]"), "More than 4 content codings"],
])("%s", async (_, encoding, bytes, expected) => expect(await check(bytes, encoding)).toBe(expected));

test("a middle layer is held to the limit too", async () => {
  const emptyMembers = Buffer.concat([...Array(5000).fill(gzip("")), gzip("1")]);
  expect(await check(gzip(emptyMembers), "gzip, gzip", { maxSize: 50_000 })).toStartWith("Inflates to more");
});

describe("the ratio", () => {
  const MIB = 2 ** 20;
  const TOO_FAR = "Inflates to more than 100 times its size";
  const spaces = (mebibytes) => Array(mebibytes).fill(gzip(" ".repeat(MIB)));
  const stored = (length) => gzip("1".padEnd(length), { level: 0 });
  const members = (...parts) => Buffer.concat(parts.flat());

  test.each([
    ["is free up to 10 MiB", "gzip", () => gzip("1".padEnd(10 * MIB)), "ok"],
    ["counts from the next byte", "gzip", () => gzip("1".padEnd(10 * MIB + 1)), TOO_FAR],
    ["may be just under 100", "gzip", () => members(stored(130_000), spaces(12)), "ok"],
    ["may not be just over", "gzip", () => members(stored(110_000), spaces(12)), TOO_FAR],
    ["gains nothing from bytes yet to be read", "gzip", () => members(spaces(12), stored(MIB)), TOO_FAR],
    ["is that of all layers together", "gzip, gzip", () => gzip(members(stored(MIB), spaces(12))), TOO_FAR],
    ["holds for zstd", "zstd", () => zstd("1".padEnd(11 * MIB)), TOO_FAR],
  ])("%s", async (_, encoding, make, expected) => {
    expect(await check(make(), encoding, { maxSize: 100 * MIB })).toBe(expected);
  });
});

describe("turns", () => {
  const large = Buffer.from("1".padEnd(3e6));

  test("a small body makes no promise", () => {
    expect(start(bodyOf("[[]]"))).toBeUndefined();
    expect(start(bodyOf("[[[]]]")).reason).toBe(TOO_DEEP);
    for (const [coding, compress] of Object.entries(COMPRESS)) {
      expect(start(bodyOf(compress("[[[]]]")), coding).reason).toBe(TOO_DEEP);
    }
  });

  test("many large bodies take their turns a few at a time", async () => {
    let begun = 0;
    const counting = () => ({
      length: large.length,
      read(offset) {
        if (offset === 0) begun++;
        return large.subarray(offset);
      },
    });
    const scans = Array.from({ length: 20 }, () => start(counting()));
    await new Promise(setImmediate);
    expect(begun).toBeLessThanOrEqual(4);
    expect(await Promise.all(scans)).toEqual(scans.map(() => undefined));
  });

  test.each([
    ["plain", large, undefined],
    ["compressed", gzip(large), "gzip"],
  ])("a large %s body lets other work run, and stops when its request ends", async (_, bytes, encoding) => {
    const waiter = { ended: false };
    setImmediate(() => (waiter.ended = true));
    expect((await start(bodyOf(bytes), encoding, { waiter })).reason).toBe("The request ended before the check did");
  });

  test("large bodies that are scanned together keep their own verdicts", async () => {
    const bodies = ["[[1]]", "[[[1]]]", "[1", "{}"].map((text) => Buffer.from([...text].join(" ".repeat(300_000))));
    const verdicts = await Promise.all(bodies.map((bytes) => start(inPieces(bytes, 50_000))));
    expect(verdicts.map((each) => each?.reason)).toEqual([
      undefined,
      TOO_DEEP,
      "Expecting , or ] at line 1",
      undefined,
    ]);
  });
});

test.each([
  ["application/json", true, true, "utf-8"],
  ["Application/JSON ;Charset=UTF-8", true, true, "utf-8"],
  ['application/vnd.api+json; ext="a,b"', true, true, "utf-8"],
  ["application/json, application/json", true, true, "utf-8"],
  ["text/plain, application/json", true, false, "utf-8"],
  ["application/json,text/plain", true, false, "utf-8"],
  ["text/plain; x=y,application/problem+json", true, false, "utf-8"],
  ["application/json text/plain", true, true, "utf-8"],
  ['"application/json"', true, false, "utf-8"],
  ['application/json;charset="UTF-16LE"', true, true, "utf-16"],
  ["application/json; charset=ISO-8859-1", true, true, "latin1"],
  ["application/json; charset=utf-7", true, true, "unreadable"],
  ["application/json; charset = ibm037", true, true, "unreadable"],
  ["application/json; charset*=utf-8''utf-7", true, true, "unreadable"],
  ["application/json; charset=utf-8; charset=utf-16", true, true, "unreadable"],
  ["application/jsonl", false, false, "utf-8"],
  ["application/json-seq", false, false, "utf-8"],
  ["application/x-ndjson", false, false, "utf-8"],
  ['multipart/related; type="application/json"', false, false, "utf-8"],
  [undefined, false, false, "utf-8"],
])("Content-Type: %s", (header, maybeJson, onlyJson, charset) => {
  expect(readContentType(header)).toEqual({ maybeJson, onlyJson, charset });
});
