import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import zlib from "node:zlib";
import { loadConfig } from "../../src/config/load.ts";
import { faultName, folder, startGateway } from "../support/gateway.ts";
import { until } from "../support/http.ts";

/** Every element and attribute, with the values of Apigee's reference, and the debris of a real export. */
const EXPORTED = `\ufeff<!-- Licensed -- to you -->\r
<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\r
<JSONThreatProtection xmlns="http://www.sonoa.com/gateway" async="false" continueOnError="false" enabled="true" name="JSON-Threat-Protection-1">
  <StringValueLength> 500 </StringValueLength><Source>request</Source><Properties/><FaultRules/>
  <DisplayName>JSONThreatProtection 1</DisplayName>
  <ArrayElementCount>20</ArrayElementCount><ContainerDepth>10</ContainerDepth>
  <ObjectEntryCount>15</ObjectEntryCount><ObjectEntryNameLength>50</ObjectEntryNameLength>
</JSONThreatProtection>`;

const xml = (attributes, elements = "<ContainerDepth>1</ContainerDepth>") =>
  `<JSONThreatProtection ${attributes}>${elements}</JSONThreatProtection>`;

const FILES = {
  "policies/exported.xml": EXPORTED,
  "policies/off.xml": xml('name="Off" enabled="false"'),
  "policies/lenient.xml": xml('name="Lenient one" continueOnError="true"'),
  "policies/nameless.xml": Buffer.from(
    `\ufeff${xml("", "<ArrayElementCount>1</ArrayElementCount><ContainerDepth>-1</ContainerDepth>")}`,
    "utf16le",
  ),
};

const SHALLOW = "container_depth = 1";
const APIS = {
  exported: 'file = "exported.xml"',
  overridden: 'file = "exported.xml"\nname = "Mine"\ncontainer_depth = -1\narray_element_count = 1\nstatus = 400',
  off: 'file = "off.xml"',
  "turned-on": 'file = "off.xml"\nenabled = true',
  "two-files": 'file = "exported.xml"\n[[api.json_threat]]\nfile = "nameless.xml"',
  lenient: `file = "lenient.xml"
    [[api.json_threat]]
    name = "Strict"
    string_value_length = 1
    [[api.fault_rule]]
    body = "\${jsonattack.Lenient one.failed} \${jsonattack.Strict.failed} \${jsonattack.failed} \${fault.name}"`,
  "not-lenient": 'file = "lenient.xml"\ncontinue_on_error = false',
  dry: `${SHALLOW}\ndry_run = true`,
  named: 'name = "JTP-SecureRequest"\nobject_entry_name_length = 5',
  depth3: "container_depth = 3",
  depth2: "container_depth = 2",
  shallow: `${SHALLOW}\n[api.forward]\nmax_body = "2MB"`,
  streamed: `${SHALLOW}\n[api.forward]\nrequest_buffering = false`,
  retyped: `${SHALLOW}\n[api.nginx]\ndirectives = "proxy_set_header Content-Type application/json;"`,
  unlimited: "",
  unique: 'duplicate_keys = "reject"',
  reject: 'non_json = "reject"',
  scan: `${SHALLOW}\nnon_json = "scan"`,
  response: `${SHALLOW}\nsource = "response"\n[api.forward]\nresponse_buffering = false`,
  "response-reject": 'source = "response"\nnon_json = "reject"',
  message: `${SHALLOW}\nsource = "message"`,
  "message-late": `${SHALLOW}\nsource = "message"\nflow = "response"`,
  "request-late": `${SHALLOW}\nflow = "response"`,
  "no-source": 'source = "requests"\nstatus = 400',
  early: 'source = "response"\nflow = "request"',
  variable: 'source = "message.content"',
};

/** It replies with the request's body, and with each `reply-*` header under the rest of its name. */
function echo(req, res, { body }) {
  const asked = Object.entries(req.headers).filter(([name]) => name.startsWith("reply-"));
  res.writeHead(200, Object.fromEntries(asked.map(([name, value]) => [name.slice(6), value])));
  if (req.headers["reply-content-type"] === "text/event-stream") res.write("data: 1\n\n");
  else res.end(body);
}

let gateway;
beforeAll(async () => {
  const toml = Object.entries(APIS).map(([name, keys]) => `[[api]]\npath = "/${name}"\n[[api.json_threat]]\n${keys}`);
  gateway = await startGateway({ toml: toml.join("\n"), files: FILES, origin: echo });
});
afterAll(() => gateway[Symbol.asyncDispose]());

/** The reply, with `outcome`: "passed" once the upstream has had the very bytes, or else the status and the reason. */
async function post(api, body, headers = {}, method = "POST") {
  const before = gateway.seen.length;
  const all = Object.entries({ "content-type": "application/json", ...headers }).filter(([, value]) => value);
  const reply = await gateway.send(`/${api}`, { method, body, headers: Object.fromEntries(all) });
  const reached = gateway.seen.length > before;
  if (reply.status === 200) {
    expect(gateway.seen.at(-1).body.equals(Buffer.from(body))).toBe(true);
    return { ...reply, outcome: "passed" };
  }
  const message = reply.text.startsWith("{") ? JSON.parse(reply.text).fault.faultstring : reply.text;
  return { ...reply, message, outcome: `${reached ? "late " : ""}${reply.status} ${message.split(": ").at(-1)}` };
}

const outcome = async (...args) => (await post(...args)).outcome;
const TOO_DEEP = "500 Exceeded container depth at line 1";

describe("Apigee's reference", () => {
  const entries = (count) => JSON.stringify(Object.fromEntries(Array.from({ length: count }, (_, i) => [i, 0])));
  test.each([
    ["array element count", 20, (size) => JSON.stringify(Array(size).fill(0))],
    ["container depth", 10, (size) => "[".repeat(size) + "]".repeat(size)],
    ["object entry count", 15, entries],
    ["object entry name length", 50, (size) => `{"${"n".repeat(size)}":0}`],
    ["string value length", 500, (size) => `["${"v".repeat(size)}"]`],
  ])("its policy file holds the %s to %d", async (what, limit, make) => {
    expect(await outcome("exported", make(limit))).toBe("passed");
    const label = "JSONThreatProtection[JSON-Threat-Protection-1]";
    const { message } = await post("exported", make(limit + 1));
    expect(message).toBe(`${label}: Execution failed. reason: ${label}: Exceeded ${what} at line 1`);
  });

  test("an array that holds an object that holds an object is 3 deep", async () => {
    expect([await outcome("depth3", '[{"a":{}}]'), await outcome("depth2", '[{"a":{}}]')]).toEqual([
      "passed",
      TOO_DEEP,
    ]);
  });

  test("the error response", async () => {
    const reply = await post("named", '{\n"number": 500\n}');
    const label = "JSONThreatProtection[JTP-SecureRequest]";
    expect([reply.status, reply.headers["content-type"]]).toEqual([500, "application/json"]);
    expect(JSON.parse(reply.text)).toEqual({
      fault: {
        faultstring: `${label}: Execution failed. reason: ${label}: Exceeded object entry name length at line 2`,
        detail: { errorcode: "steps.jsonthreatprotection.ExecutionFailed" },
      },
    });
  });

  test.each([
    [
      "unlimited",
      "ExecutionFailed",
      "JSONThreatProtection[json_threat]: Execution failed. reason: Expecting : at line 2",
    ],
    ["no-source", "SourceUnavailable", "JSONThreatProtection[json_threat]:: Source requests is not available"],
    ["early", "SourceUnavailable", "JSONThreatProtection[json_threat]:: Source response is not available"],
    [
      "variable",
      "NonMessageVariable",
      "JSONThreatProtection[json_threat]: Variable message.content does not resolve to a Message",
    ],
  ])("the fault of /%s is %s", async (api, name, message) => {
    const reply = await post(api, '{\n"a" 1}');
    expect([reply.outcome.slice(0, 3), faultName(reply), reply.message]).toEqual(["500", name, message]);
  });

  test("the display name labels the refusal in the log", async () => {
    await post("exported?labelled", "[");
    const find = async () => (await gateway.accessLog()).find(({ detail }) => detail?.includes("Expecting a value"));
    expect((await until(find)).detail).toStartWith("JSONThreatProtection 1: ");
  });
});

test.each([
  ["keys override the file", "overridden", `${"[".repeat(30)}1,2`, "400 Exceeded array element count at line 1"],
  ['enabled="false" turns a policy off', "off", "[[", "passed"],
  ["enabled = true turns it on again", "turned-on", "[[", TOO_DEEP],
  ["the first of two files applies", "two-files", "[".repeat(11), TOO_DEEP],
  ["and so does the second", "two-files", "[1,2]", "500 Exceeded array element count at line 1"],
  ["continueOnError lets a failure pass", "lenient", "[[]]", "passed"],
  ["and still sets the variables", "lenient", '[["ab"]]', "500 true true true ExecutionFailed"],
  ["of the policy that failed only", "lenient", '["ab"]', "500  true true ExecutionFailed"],
  ["continue_on_error overrides it", "not-lenient", "[[]]", TOO_DEEP],
  ["a dry run refuses nothing", "dry", "[[]]", "passed"],
  ["an empty body passes", "shallow", "", "passed"],
  ["white space is not empty", "shallow", " ", "500 Expecting a value at line 1"],
  ["duplicate names are allowed", "unlimited", '{"a":1,"a":2}', "passed"],
  ["unless they are not", "unique", '{"a":1,"\\u0061":2}', "500 Duplicate object entry name at line 1"],
  ["message is the request in the request flow", "message", "[[]]", TOO_DEEP],
  ["the request can be judged in the response flow", "request-late", "[[]]", `late ${TOO_DEEP}`],
])("%s", async (_, api, body, expected) => expect(await outcome(api, body)).toBe(expected));

test("tolerated failures are in the log", async () => {
  await post("lenient", "[[]]");
  await post("dry", "[[]]");
  const whys = async () =>
    new Set((await gateway.accessLog()).flatMap(({ findings = [] }) => findings.map(({ why }) => why)));
  await until(async () => (await whys()).size === 2);
  expect(await whys()).toEqual(new Set(["continue_on_error", "dry_run"]));
});

describe.each(["shallow", "streamed"])("no body gets past /%s unchecked", (api) => {
  const utf16 = (text) => Buffer.from(text, "utf16le");
  const large = (text) => " ".repeat(1_500_000) + text;
  test.each([
    ["chunks", { "transfer-encoding": "chunked" }, (text) => text],
    ["a large body", {}, large],
    ["letter case and parameters", { "content-type": "APPLICATION/Json ; v=1" }, (text) => text],
    ["a +json type", { "content-type": "application/merge-patch+json" }, (text) => text],
    ["a repeated type", { "content-type": ["text/plain", "application/json"] }, (text) => text],
    ["a joined type", { "content-type": "application/json, text/plain" }, (text) => text],
    ["a type that Connection names", { connection: "content-type" }, (text) => text],
    ["UTF-16", { "content-type": "application/json; charset=utf-16" }, utf16],
    ["gzip", { "content-encoding": "gzip" }, (text) => zlib.gzipSync(large(text))],
    [
      "repeated encodings",
      { "content-encoding": ["deflate", "br"] },
      (text) => zlib.brotliCompressSync(zlib.deflateSync(text)),
    ],
    ["UTF-16 in zstd", { "content-encoding": "zstd" }, (text) => zlib.zstdCompressSync(utf16(text))],
    ["an upgrade", { connection: "upgrade", upgrade: "h2c" }, (text) => text],
  ])("%s", async (_, headers, encode) => {
    expect(await outcome(api, encode("[[]]"), headers)).toBe(TOO_DEEP);
    expect(await outcome(api, encode("[1]"), headers)).toBe("passed");
  });

  test.each(["GET", "DELETE", "OPTIONS"])("%s", async (method) => {
    expect(await outcome(api, "[[]]", {}, method)).toBe(TOO_DEEP);
  });

  test.each([
    ["an unknown encoding", { "content-encoding": "compress" }, "[]"],
    ["an unknown charset", { "content-type": "application/json; charset=utf-7" }, '["+ACIALABbAF0ALAAi-"]'],
    [
      "an encoding that Connection names",
      { "content-encoding": "gzip", connection: "content-encoding" },
      zlib.gzipSync("[]"),
    ],
    ["a transfer coding", { "transfer-encoding": "gzip, chunked" }, zlib.gzipSync("[[]]")],
  ])("%s is refused", async (_, headers, body) => expect(await outcome(api, body, headers)).toMatch(/^[45]\d\d /));
});

test("a type that an nginx directive sets counts too", async () => {
  expect(await outcome("retyped", "[[]]", { "content-type": "text/plain" })).toBe(TOO_DEEP);
});

test("a body that inflates beyond max_body is refused", async () => {
  const bomb = zlib.gzipSync(Buffer.concat(Array(10_000).fill(zlib.gzipSync(" ".repeat(1e6)))));
  const reply = await post("shallow", bomb, { "content-encoding": "gzip, gzip" });
  expect([reply.status, faultName(reply)]).toEqual([413, "BodyTooLarge"]);
});

test("a small body that inflates hugely is refused long before max_body", async () => {
  const bomb = Buffer.concat(Array(50).fill(zlib.gzipSync(" ".repeat(1e6))));
  expect(await outcome("unlimited", bomb, { "content-encoding": "gzip" })).toBe(
    "413 The request body inflates to more than 100 times its size",
  );
});

test("a reply may inflate at any ratio", async () => {
  const reply = await post("response", zlib.gzipSync("1".padEnd(12e6)), {
    "content-type": "text/plain",
    "reply-content-type": "application/json",
    "reply-content-encoding": "gzip",
  });
  expect(reply.status).toBe(200);
});

test("ten million open brackets are refused, and the gateway carries on", async () => {
  expect(await outcome("unlimited", "[".repeat(1e7))).toBe("500 Expecting a value at line 1");
  expect(await outcome("unlimited", "[]")).toBe("passed");
});

test.each([
  ["shallow", "text/plain", "[[]]", "passed"],
  ["shallow", "", "[[]]", "passed"],
  ["scan", "text/plain", "[[]]", TOO_DEEP],
  ["scan", "", "[]", "passed"],
  ["reject", "text/plain", "[]", "415 Expecting a JSON Content-Type"],
  ["reject", "", "[]", "415 Expecting a JSON Content-Type"],
  ["reject", "application/json, text/xml", "[]", "415 Expecting a JSON Content-Type"],
  ["reject", "text/plain", "", "passed"],
  ["reject", "application/json", "[]", "passed"],
])("/%s with the type %j and the body %j: %s", async (api, type, body, expected) => {
  expect(await outcome(api, body, { "content-type": type })).toBe(expected);
});

describe("the response flow", () => {
  const json = { "content-type": "text/plain", "reply-content-type": "application/json" };
  const gzipped = { ...json, "reply-content-encoding": "gzip" };
  test.each([
    ["response", json, "[[]]", `late ${TOO_DEEP}`],
    ["response", json, `${" ".repeat(3e6)}[[]]`, `late ${TOO_DEEP}`],
    ["response", gzipped, zlib.gzipSync("[[]]"), `late ${TOO_DEEP}`],
    ["response", {}, "[[]]", "passed"],
    ["message-late", json, "[[]]", `late ${TOO_DEEP}`],
    ["message-late", {}, "[[]]", "passed"],
    ["response-reject", { "reply-content-type": "text/html" }, "[]", "late 500 Expecting a JSON Content-Type"],
    ["response-reject", { "reply-content-type": "text/event-stream" }, "[]", "late 500 Expecting a JSON Content-Type"],
  ])("case %#, on /%s", async (api, headers, body, expected) =>
    expect(await outcome(api, body, headers)).toBe(expected),
  );

  test("a reply that passes reaches the client as it was", async () => {
    const body = zlib.gzipSync("[1]");
    const reply = await post("response", body, gzipped);
    expect([reply.bytes, reply.headers["content-encoding"]]).toEqual([body, "gzip"]);
  });

  test("the reply to HEAD keeps its length", async () => {
    const reply = await gateway.send("/response", {
      method: "HEAD",
      headers: { ...json, "reply-content-length": "42" },
    });
    expect([reply.status, reply.headers["content-length"]]).toEqual([200, "42"]);
  });
});

test.each([
  ['source = "requests"', "", "warning", "every request fails with SourceUnavailable"],
  [
    'file = "p.xml"',
    xml("", "<Source>request.content</Source>"),
    "warning",
    "every request fails with NonMessageVariable",
  ],
  ['file = "missing.xml"', "", "error", "it does not exist"],
  ['file = "p.xml"', "<JSONThreatProtection>", "error", "p.xml: this is not valid XML"],
  ['file = "p.xml"', "<Quota/>", "error", "this is a <Quota>, not a <JSONThreatProtection>"],
  ['file = "p.xml"', xml("", "<ContainerDeep>1</ContainerDeep>"), "error", "<ContainerDeep> is not part of"],
  ['file = "p.xml"', xml("", "<ContainerDepth>ten</ContainerDepth>"), "error", 'must hold a whole number, not "ten"'],
  ['file = "p.xml"', xml("", "<Source/><Source/>"), "error", "<Source> appears twice"],
  ['file = "p.xml"', xml('enabled="no"'), "error", 'enabled="no" must be "true" or "false"'],
])("check: %s with %j", async (keys, file, severity, message) => {
  using home = folder({
    "policies/a.toml": `upstream = "http://127.0.0.1:1"\n[json_threat]\n${keys}`,
    "policies/p.xml": file,
  });
  const { diagnostics } = await loadConfig({ dir: home.dir });
  expect(diagnostics).toMatchObject([{ severity, line: 3, message: expect.stringContaining(message) }]);
});
