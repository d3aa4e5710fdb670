import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { bundle, flow, header, proxy, routeTo, rule, set, step, tag, target } from "./apigee-xml.ts";
import { imported, runImport, serve } from "./imported.ts";

const post = (gateway, target, body, { method = "POST", ...headers } = {}) =>
  gateway.send(target, { method, body, headers: { "content-type": "application/json", ...headers } });

test("a policy file", async () => {
  const xml = `\ufeff<!-- c --><?xml version="1.0"?>${tag(
    'JSONThreatProtection async="false" continueOnError="false" enabled="true" name="JTP 1"',
    tag("DisplayName", 'a "\n[ip]\n${env:PATH}'),
    "<Properties/><ArrayElementCount>2</ArrayElementCount><ContainerDepth>3</ContainerDepth><Source>message</Source>",
    "<ObjectEntryCount>-1</ObjectEntryCount><ObjectEntryNameLength>5</ObjectEntryNameLength><Colour>red</Colour>",
    "<StringValueLength>0</StringValueLength>",
  )}`;
  const { toml, keys, notes } = imported({ "jtp.xml": xml }, "apigee", "jtp.xml");
  expect(notes).toEqual(["jtp.xml: <Colour> is not part of a JSONThreatProtection policy"]);
  expect(keys).toEqual({
    upstream: "http://127.0.0.1:3000",
    json_threat: {
      name: "JTP 1",
      display_name: 'a "\n[ip]\n$${env:PATH}',
      source: "message",
      array_element_count: 2,
      container_depth: 3,
      object_entry_count: -1,
      object_entry_name_length: 5,
      string_value_length: 0,
    },
  });
  await using gateway = await serve(toml);
  expect((await post(gateway, "/", "[1,2]")).status).toBe(200);
  expect((await post(gateway, "/", "[1,2,3]")).text).toContain("[JTP 1]: Exceeded array element count at line 1");
});

test("a policy's switches are carried over", () => {
  const xml = '<JSONThreatProtection enabled="false" continueOnError="true"/>';
  const { keys } = imported({ "Mine.xml": xml }, "apigee", "Mine.xml");
  expect(keys.json_threat).toEqual({ name: "Mine", enabled: false, continue_on_error: true });
});

describe("flows", () => {
  const LIMITS = {
    Depth: tag("ContainerDepth", 1),
    Count: tag("ArrayElementCount", 1),
    Text: tag("StringValueLength", 1),
    Name: tag("ObjectEntryNameLength", 1),
    Reply: tag("Source", "response") + tag("ContainerDepth", 0),
  };
  const PROBES = { Depth: "[[]]", Count: "[1,2]", Text: '"ab"', Name: '{"ab":1}' };
  let gateway;
  let notes;
  beforeAll(async () => {
    const result = bundle({
      policies: Object.fromEntries(
        Object.entries(LIMITS).map(([name, xml]) => [name, tag("JSONThreatProtection", xml)]),
      ),
      targets: {
        main: target("http://127.0.0.1:3000/v2"),
        files: target(
          "http://127.0.0.1:3000/store",
          tag("PreFlow", tag("Request", step("Name")), tag("Response", step("Reply"))),
        ),
      },
      proxies: {
        default: proxy(
          "/shop/v1.0",
          tag("PostFlow", tag("Request", step("Depth", 'request.verb != "DELETE"'))),
          tag(
            "Flows",
            flow('proxy.pathsuffix MatchesPath "/orders/bulk"'),
            flow(
              '(proxy.pathsuffix MatchesPath "/orders/*") and (request.verb = "POST" or request.verb = "PUT")',
              step("Count"),
            ),
            flow('proxy.pathsuffix MatchesPath "/{kind}/notes/**"', step("Text")),
            flow('proxy.pathsuffix MatchesPath "/unchecked"'),
          ),
          routeTo("files", 'proxy.pathsuffix ~/ "/files/**"'),
          routeTo("main"),
        ),
        other: proxy(
          "/other/*",
          tag("PreFlow", tag("Request", step("Text", 'request.header.x = "1"'))),
          routeTo("main"),
        ),
      },
    });
    notes = result.notes;
    gateway = await serve(result.toml, (req, res) =>
      res.writeHead(200, { "content-type": req.headers.accept ?? "" }).end("[]"),
    );
  });
  afterAll(() => gateway[Symbol.asyncDispose]());

  test.each([
    ["POST", "/shop/v1.0/orders", "/v2/orders", ["Depth"]],
    ["DELETE", "/shop/v1.0/orders/7", "/v2/orders/7", []],
    ["PUT", "/shop/v1.0/orders/7?a=b", "/v2/orders/7?a=b", ["Depth", "Count"]],
    ["PATCH", "/shop/v1.0/orders/7", "/v2/orders/7", ["Depth"]],
    ["POST", "/shop/v1.0/orders/bulk", "/v2/orders/bulk", ["Depth"]],
    ["POST", "/shop/v1.0/orders/7/items", "/v2/orders/7/items", ["Depth"]],
    ["DELETE", "/shop/v1.0/orders/notes/1/2", "/v2/orders/notes/1/2", ["Text"]],
    ["POST", "/shop/v1.0/files/a", "/store/files/a", ["Depth", "Name"]],
    ["POST", "/SHOP/v1.0/files/a%0Ab%3F", "/store/files/a%0Ab%3F", ["Depth", "Name"]],
    ["POST", "/shop/v1.0/files/notes/1", "/store/files/notes/1", ["Depth", "Text", "Name"]],
    ["POST", "/other/x/y", "/v2/y", ["Text"]],
  ])("%s %s goes to %s under %j", async (method, path, forwarded, checks) => {
    expect((await post(gateway, path, "1", { method })).status).toBe(200);
    expect(gateway.seen.at(-1).url).toBe(forwarded);
    const failed = [];
    for (const body of Object.values(PROBES)) {
      failed.push(/\[(\w+)\]/.exec((await post(gateway, path, body, { method })).text)?.[1] ?? []);
    }
    expect(failed.flat()).toEqual(checks);
  });

  test("a step of the response flow checks the reply", async () => {
    const reply = await gateway.send("/shop/v1.0/files/a", { headers: { accept: "application/json" } });
    expect(reply.text).toContain("[Reply]: Exceeded container depth");
  });

  test("nothing outside the base path is served", async () => expect((await gateway.send("/shop")).status).toBe(404));

  test("a condition that routing cannot decide is listed", () => {
    expect(notes).toEqual([
      'proxies/other.xml: routing cannot decide `request.header.x = "1"`, so Text runs whether or not it holds',
    ]);
  });
});

describe("fault rules", () => {
  const asked = (word) => `request.header.x-case Matches "*${word}*"`;
  const says = (text) => set(tag('Payload contentType="text/plain"', text));
  let gateway;
  beforeAll(async () => {
    const { toml } = bundle({
      policies: {
        "JPT-SecureRequest": tag("JSONThreatProtection", tag("ContainerDepth", 1)),
        "AM-CustomErrorResponse": set(
          tag("StatusCode", 400),
          tag(
            'Payload contentType="application/json"',
            '{"error":{"name":"{fault.name}","cost":"${error.status.code}"}}',
          ),
        ),
        First: says("first"),
        Second: says("second"),
        Status: set(tag("StatusCode", 422)),
        Markup: set(
          tag(
            'Payload contentType="text/xml" variablePrefix="@" variableSuffix="#"',
            '<e a="${env:PATH}">@request.header.x-case#</e>',
          ),
        ),
        Raise: tag(
          "RaiseFault",
          tag("FaultResponse", tag("Set", tag("StatusCode", 409), tag("Payload", "\\{a} ''' ${ }"))),
        ),
        Stamp: tag("AssignMessage", tag("Add", header("X-Stamp", "{request.verb}"))),
      },
      targets: {
        main: target(
          "http://127.0.0.1:3000",
          tag("FaultRules", rule("a", asked("a"), step("First")), rule("b", "", step("Second"))),
        ),
      },
      proxies: {
        default: proxy(
          "/",
          tag("PreFlow", tag("Request", step("JPT-SecureRequest"))),
          tag(
            "FaultRules",
            rule(
              "JSONThreatProtection Policy Faults",
              "(jsonattack.JPT-SecureRequest.failed = true) ",
              step("AM-CustomErrorResponse", '(fault.name Matches "ExecutionFailed") '),
            ),
            rule("upper", asked("upper"), step("First")),
            rule("lower", asked("lower"), step("Second")),
            rule(
              "steps",
              asked("steps"),
              step("First"),
              step("Status", asked("status")),
              step("Markup", asked("markup")),
            ),
            rule("raise", asked("raise"), step("Raise"), step("Second")),
          ),
          tag("DefaultFaultRule", step("Stamp", asked("stamp")), tag("AlwaysEnforce", true)),
          routeTo("main"),
        ),
      },
    });
    gateway = await serve(toml, (req) => req.socket.destroy());
  });
  afterAll(() => gateway[Symbol.asyncDispose]());

  test.each([
    ["the reference's example", "-", 400, '{"error":{"name":"ExecutionFailed","cost":"$500"}}'],
    ["a proxy's rules are tried from the last", "upper lower", 500, "second"],
    ["and then the one before", "upper", 500, "first"],
    ["steps whose conditions fail are passed over", "steps", 500, "first"],
    ["steps add up", "steps status", 422, "first"],
    ["a later step overrides", "steps status markup<", 422, '<e a="${env:PATH}">steps status markup&lt;</e>'],
    ["RaiseFault ends its rule, and its text stays text", "raise", 409, "{a} ''' ${ }"],
  ])("%s", async (_, words, status, text) => {
    expect(await post(gateway, "/", "[[]]", { "x-case": words })).toMatchObject({ status, text });
  });

  test("AlwaysEnforce adds the default rule to the one that matched", async () => {
    const reply = await post(gateway, "/", "[[]]", { "x-case": "upper stamp" });
    expect([reply.text, reply.headers["x-stamp"]]).toEqual(["first", "POST"]);
  });

  test.each([
    ["a", "first"],
    ["z", "second"],
  ])("a target's rules take its faults, from the first: %s", async (words, text) => {
    expect(await post(gateway, "/", "[]", { "x-case": words })).toMatchObject({ status: 502, text });
  });
});

test("what cannot be carried over is listed", () => {
  const properties = tag(
    "Properties",
    tag('Property name="io.timeout.millis"', 900),
    tag('Property name="keepalive"', 1),
  );
  const { keys, notes } = bundle({
    "resources/jsc": { script: "<a/>" },
    policies: {
      Key: "<VerifyAPIKey/>",
      Unused: "<Quota/>",
      Off: '<JSONThreatProtection enabled="false"/>',
      Error: tag(
        "AssignMessage",
        tag("Set", tag("ReasonPhrase", "No"), tag("Payload", "{developer.id}"), header("Content-Length", 1)),
        '<Copy source="a"/>',
      ),
    },
    targets: {
      main: tag(
        "TargetEndpoint",
        tag("HTTPTargetConnection", '<LoadBalancer><Server name="a"/></LoadBalancer><Path>/p</Path>', properties),
      ),
    },
    proxies: {
      default: tag(
        "ProxyEndpoint",
        tag("HTTPProxyConnection", tag("BasePath", "/a"), tag("VirtualHost", "secure")),
        tag("PreFlow", tag("Request", step("Key"), step("Off"), step("Gone"))),
        tag("PostClientFlow", tag("Response", step("Log"))),
        tag(
          "FaultRules",
          rule("broken", "a b", step("Error")),
          rule("quota", 'fault.name = "QuotaViolation" or a.b', step("Error")),
        ),
        routeTo("main", 'request.header.beta = "1"'),
        routeTo("main"),
      ),
      twin: proxy("/A/", routeTo("main")),
    },
  });
  expect(keys.api).toMatchObject([
    { upstream: "http://127.0.0.1:3000/p", forward: { upstream_response_timeout: "900ms" } },
  ]);
  const expected = [
    "resources/",
    "<LoadBalancer>",
    "no target URL",
    "keepalive",
    "<PostClientFlow>",
    "virtual hosts (secure)",
    "Off.xml: this policy is disabled",
    "<Copy>",
    "<ReasonPhrase>",
    "{developer.id}",
    "Content-Length",
    "rule broken is left out",
    "twin.xml",
    "request.header.beta",
    "until you fill in api_keys",
    "from the header x-api-key",
    "step Gone",
    "rule quota can never fire",
    "Unused.xml",
  ];
  expect(notes).toEqual(expected.map((part) => expect.stringContaining(part)));
});

test("namesakes, unused targets and stray elements are listed", () => {
  const depth = (limit) => tag('JSONThreatProtection name="J"', tag("ContainerDepth", limit));
  const { keys, notes } = bundle({
    policies: {
      Copy: depth(8),
      J: depth(2),
      J_old: depth(9),
      Bare: tag("AssignMessage", tag("Remove", "<Headers/>")),
    },
    targets: { main: target("http://a.test"), spare: target("http://b.test") },
    proxies: {
      default: proxy(
        "/a",
        tag("PreFlow", tag("Request", tag("Step", tag("Name", "J"), tag("FaultRules", rule("own", "", step("Bare")))))),
        tag("FaultRules", rule("bare", "", step("Bare"), tag("Conditon", "a = 1"))),
        routeTo("main"),
      ),
    },
  });
  expect(keys.api[0].json_threat).toEqual([{ name: "J", container_depth: 2 }]);
  expect(notes).toEqual([
    "policies/Copy.xml: it has the name of policies/J.xml, so it is left out",
    "policies/J_old.xml: it has the name of policies/J.xml, so it is left out",
    "proxies/default.xml, step J: <FaultRules> has no equivalent",
    "proxies/default.xml: <Conditon> has no equivalent",
    "policies/Bare.xml: <Remove> has no equivalent",
    "targets/spare.xml: no route rule names this target, so it is left out",
  ]);
});

test.each([
  [{ "a.xml": "<Quota/>" }, "a.xml", "a.xml: this is a <Quota>, not a <JSONThreatProtection>"],
  [{ "a.xml": "<a" }, "a.xml", "a.xml: this is not valid XML"],
  [{ "a.zip": "PK" }, "a.zip", "this zip file cannot be read"],
  [{ "a/b.xml": "<a/>" }, "a", "it has no proxies/*.xml"],
  [{ "apiproxy/proxies/p.xml": "<a>" }, ".", "proxies/p.xml: this is not valid XML"],
])("%j is refused", (files, source, message) => {
  expect(runImport(files, "apigee", source)).toEqual({
    status: 1,
    stdout: "",
    stderr: expect.stringContaining(message),
  });
});
