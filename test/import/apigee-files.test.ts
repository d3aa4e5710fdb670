import { expect, test } from "bun:test";
import { Uint8ArrayReader, Uint8ArrayWriter, ZipWriter } from "@zip.js/zip.js";
import { readZip } from "../../src/import/apigee/archive.ts";
import { decodeXml } from "../../src/import/apigee/encoding.ts";
import { proxy, routeTo, step, tag, target } from "./apigee-xml.ts";
import { imported } from "./imported.ts";

async function zip(files, options = {}) {
  const writer = new ZipWriter(new Uint8ArrayWriter(), { useWebWorkers: false, ...options });
  for (const [name, text] of Object.entries(files)) await writer.add(name, new Uint8ArrayReader(Buffer.from(text)));
  return Buffer.from(await writer.close());
}

const declared = (encoding, ...bytes) =>
  Buffer.concat([`<?xml version="1.0" encoding="${encoding}"?>`, ...bytes].map((part) => Buffer.from(part)));

test("a zip export imports, in the encoding that its files declare", async () => {
  const archive = await zip({
    "apiproxy/proxies/default.xml": proxy("/a", tag("PreFlow", tag("Request", step("Café"))), routeTo("main")),
    "apiproxy\\targets\\main.xml": target("http://a.test"),
    "apiproxy/policies/J.xml": declared("ISO-8859-1", '<JSONThreatProtection name="Caf', [0xe9], '"/>'),
    "__MACOSX/apiproxy/policies/._J.xml": "\0",
  });
  expect(imported({ "a_rev1.zip": archive }, "apigee", "a_rev1.zip").keys.api).toEqual([
    { path: "/a", upstream: "http://a.test", strip_prefix: true, json_threat: [{ name: "Café" }] },
  ]);
});

const PART = "apiproxy/proxies/a.xml";

/** The archive with another size in its entry's two headers. */
async function claiming(size) {
  const archive = await zip({ [PART]: "a".repeat(100_000) }, { dataDescriptor: false });
  for (const at of [22, archive.lastIndexOf("PK\x01\x02") + 24]) archive.writeUInt32LE(size, at);
  return archive;
}

async function damaged() {
  const archive = await zip({ [PART]: "10.0.0.1" }, { level: 0 });
  archive.write("2", archive.indexOf("10.0.0.1"));
  return archive;
}

test.each([
  ["is too large", () => claiming(2 ** 30), "unpacks to over 32 MiB"],
  ["understates its size", () => claiming(10), "cannot be read"],
  ["is damaged", damaged, "cannot be read"],
  ["holds two bundles", () => zip({ [`a/${PART}`]: "<a/>", [`b/${PART}`]: "<a/>" }), "several bundles"],
])("a zip file that %s is refused", async (_, make, message) => {
  await expect(readZip(await make())).rejects.toThrow(message);
});

test.each([
  [declared("windows-1252", [0x80]), "€"],
  [declared("Shift_JIS", [0x93, 0xfa]), "日"],
  [Buffer.concat([Buffer.from("\ufeff"), declared("ISO-8859-1", "é")]), "é"],
  [Buffer.from('\ufeff<?xml version="1.0" encoding="UTF-16"?>é', "utf16le"), "é"],
])("XML is decoded as it says (%#)", (bytes, text) => expect(decodeXml(bytes).split("?>")[1]).toBe(text));

test.each([
  [declared("UTF-8", "\n", [0xe9]), "line 2"],
  [declared("klingon"), "klingon, is not known"],
])("XML that cannot be decoded is refused (%#)", (bytes, message) => expect(() => decodeXml(bytes)).toThrow(message));
