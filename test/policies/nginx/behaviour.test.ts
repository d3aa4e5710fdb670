// What holds without nginx at hand, and where Sluice differs from it. test/e2e/nginx compares the two.
import { describe, expect, test } from "bun:test";
import { hostname } from "node:os";
import { Fault } from "../../../src/policy/fault.ts";
import { load, run } from "./harness.ts";

const check = (_, directives, options, expected) => expect(run(directives, options)).toMatchObject(expected);

describe("variables", () => {
  const proxied = {
    request: { trusted: true, clientIp: "203.0.113.7" },
    headers: { "X-Forwarded-For": "203.0.113.7" },
  };
  test.each([
    ["$remote_addr $realip_remote_addr $remote_port", proxied, "203.0.113.7 192.0.2.1 50000"],
    ["$proxy_add_x_forwarded_for", proxied, "203.0.113.7, 192.0.2.1"],
    ["$proxy_add_x_forwarded_for", { headers: proxied.headers }, "192.0.2.1"],
    ["$scheme $https $server_protocol", { request: { scheme: "https", version: "2.0" } }, "https on HTTP/2.0"],
    ["$host $http_host $request_id", {}, "shop.test shop.test:8080 id-1"],
    ["$hostname", {}, hostname().toLowerCase()],
    ["$server_name", { hosts: ["main.test", "shop.test"] }, "main.test"],
    ["$server_name", { hosts: ["*.test"] }, "shop.test"],
    ["$uri $document_uri $query_string", { target: "/a%20b//c?d%20" }, "/a b/c /a b/c d%20"],
    ["$http_x_a", { headers: { "X-A": "1", "x-a": "2", X_A: "3" } }, "1, 2"],
    ["[$http_x_consumer]", { headers: { "X-Consumer": "forged" } }, "[]"],
    ["$http_x_consumer", { headers: { "X-Consumer": "forged" }, exchange: { consumer: "ada" } }, "ada"],
    ["[$remote_user]", { headers: { Authorization: `Basic ${btoa("no colon")}` } }, "[]"],
    ["$proxy_host", {}, "10.0.0.5:3000"],
    ["[$proxy_host]", { members: ["http://a.test", "http://b.test"] }, "[]"],
    ["$time_iso8601 $time_local $msec", {}, "2030-01-15T12:00:00+00:00 15/Jan/2030:12:00:00 +0000 1894708800.250"],
    [
      "$request_time $upstream_response_time $upstream_header_time",
      { exchange: { upstreamMs: 1234 } },
      "0.000 1.234 1.234",
    ],
    ["[$upstream_addr$upstream_status$upstream_response_time]", {}, "[]"],
  ])("%s", (text, options, expected) => {
    expect(run(`add_header v "${text}";`, options).headers.v).toBe(expected);
  });
});

describe("headers", () => {
  test.each([
    [
      "-a appends",
      'more_set_headers -a "Set-Cookie: b=2";',
      { reply: { "Set-Cookie": "a=1" } },
      { headers: { "set-cookie": "a=1 | b=2" } },
    ],
    [
      "-t ignores case and parameters",
      'more_set_input_headers -t text/xml "A: 1";',
      { headers: { "Content-Type": "Text/XML; v=1" } },
      { sent: { a: "1" } },
    ],
    ["a value over several lines is one line", 'add_header a "b;\n     c;\r\n d";', {}, { headers: { a: "b; c; d" } }],
    ["text is sent as UTF-8", "add_header a é;", {}, { headers: { a: "\xc3\xa9" } }],
    ["Host goes to upstreamHost", "proxy_set_header Host $host;", {}, { host: "shop.test" }],
    ["an empty Host keeps the default", 'proxy_set_header Host "";', {}, { host: undefined }],
    [
      "the client's Host is sent under preserve_host",
      'more_set_input_headers "Host: b.test";',
      { preserveHost: true },
      { host: "b.test" },
    ],
    [
      "the client's own headers stay untouched",
      'more_set_input_headers "A: new";',
      { headers: { A: "old" } },
      { sent: { a: "new" }, received: { a: "old" } },
    ],
    [
      "set can override a header's variable",
      "set $http_a b; proxy_set_header c $http_a;",
      { headers: { A: "a" } },
      { sent: { a: "a", c: "b" } },
    ],
    [
      "expires counts from now",
      "expires 1d;",
      {},
      { headers: { expires: "Wed, 16 Jan 2030 12:00:00 GMT", "cache-control": "max-age=86400" } },
    ],
  ])("%s", check);

  test("clearing a request header clears its spellings with underscores", () => {
    const headers = { X_Internal_Role: "1", "X-Internal_Id": "2", X_Other: "3" };
    expect(run('more_clear_input_headers "X-Internal-*";', { headers }).sent).toEqual({ x_other: "3" });
  });

  test("$host and $http_host are the host that was routed on", () => {
    const directives = 'more_clear_input_headers a; proxy_set_header v "$host $http_host";';
    expect(run(directives, { headers: { Host: "other.test" } }).sent.v).toBe("shop.test shop.test:8080");
  });

  test("an add_header without effect still hides those outside its if", () => {
    expect(run("add_header a 1; if ($uri) { add_header Content-Length 0; }").headers).toEqual({});
  });
});

describe("a client's text cannot break a message", () => {
  const target = "/a%0D%0AX-Injected:%201";
  const escaped = "/a%0D%0AX-Injected: 1";
  test.each([
    ["add_header", "add_header a $uri;", { target }, { headers: { a: escaped } }],
    ["more_set_headers", 'more_set_headers "a: $uri";', { target }, { headers: { a: escaped } }],
    [
      "proxy_set_header",
      "proxy_set_header a $uri; proxy_set_header Host $uri;",
      { target },
      { sent: { a: escaped }, host: escaped },
    ],
    ["more_set_input_headers", 'more_set_input_headers "a: $uri";', { target }, { sent: { a: escaped } }],
    ["return", "return 302 https://b.test$uri;", { target }, { headers: { location: `https://b.test${escaped}` } }],
    ["a rewritten path", "rewrite ^ /b$uri;", { target }, { target: `/b${target}` }],
    ["a rewritten query", "rewrite ^ /b?from=$uri;", { target }, { target: `/b?from=${target}` }],
    ["set $args", "set $args from=$uri;", { target }, { target: `${target}?from=${target}` }],
    [
      "a question mark in a redirect's capture",
      "rewrite ^/a/(.*) /b/$1 redirect;",
      { target: "/a/x%3Fy" },
      { headers: { location: "http://shop.test:8080/b/x%3Fy" } },
    ],
    [
      "a redirect without a Host",
      "return 302 $request_uri;",
      { target: "//b.test", request: { authority: "" } },
      { headers: { location: "/b.test" } },
    ],
    ["a capture that completes a climb", "rewrite ^/img(.*) /static/$1;", { target: "/img../admin" }, { status: 400 }],
    ["an argument that climbs", "rewrite ^ /static/$arg_f;", { target: "/?f=../admin" }, { status: 400 }],
    ["a climb behind a semicolon", "rewrite ^ /static/$arg_f;", { target: "/?f=..;/admin" }, { status: 400 }],
    [
      "a NUL in the path",
      "rewrite ^ /$remote_user;",
      { headers: { Authorization: `Basic ${btoa("\0:")}` } },
      { status: 400 },
    ],
  ])("%s", check);
});

describe("the rewrite module and access", () => {
  const at = (clientIp) => ({ request: { clientIp } });
  test.each([
    ["an error without text is a fault", "return 410;", {}, { verdict: "Refused", status: 410 }],
    ["an error with text is an answer", "return 410 gone;", {}, { verdict: 410, body: "gone" }],
    [
      "last does not run the snippet again",
      "rewrite ^/(.*) /a/$1 last; return 500;",
      { target: "/x" },
      { target: "/a/x" },
    ],
    ["a missing leading slash is added", "rewrite ^/api(.*) $1 break;", { target: "/api" }, { target: "/" }],
    [
      "a redirect keeps percent-encoding",
      "rewrite ^ https://b.test$request_uri?;",
      { target: "/a%2Fb" },
      { headers: { location: "https://b.test/a%2Fb" } },
    ],
    ["an untouched target keeps its bytes", "rewrite ^/x /y;", { target: "//a%2f?" }, { target: "//a%2f?" }],
    [
      "a dollar in a class or escaped is no anchor",
      "if ($uri ~ ^/[$]\\$[[:digit:]$]$) { return 403; }",
      { target: "/$$$" },
      { status: 403 },
    ],
    ["a regex matches bytes", "if ($uri ~ ^/é..$) { return 403; }", { target: "/%C3%A9%C3%A9" }, { status: 403 }],
    ["deny is IpDenied", "allow 2001:db8::/32; deny all;", at("2001:db9::1"), { verdict: "IpDenied", status: 403 }],
    ["allow takes IPv6", "allow 2001:db8::/32; deny all;", at("2001:db8::1"), { verdict: undefined }],
    ["deny all covers a client without an address", "deny all;", at("unknown"), { status: 403 }],
  ])("%s", check);
});

describe("the cost of matching is bounded", () => {
  const header = (length) => ({ headers: { A: `${"a".repeat(length - 1)}!` } });
  const nested = "if ($http_a ~ ^(a+)+$) { return 403; }";
  test.each([
    ["a pattern that makes PCRE backtrack gives its answer", nested, header(10_000), { status: 200 }],
    ["a text too long for the budget is refused", nested, header(60_000), { verdict: "BadRequest", status: 400 }],
    ["a negated test is refused too", "if ($http_a !~ ^(a+)+$) { return 200; }", header(60_000), { status: 400 }],
    ["one request's regexes share the budget", nested.repeat(3), header(10_000), { status: 400 }],
    ["a rewrite draws on it", "rewrite ^/(.*)/(.*)$ /a;", { target: "/a".repeat(30_000) }, { status: 400 }],
    [
      "a list of words is cheap",
      'if ($http_a ~* "(wordpress_logged_in|comment_author|wp-postpass|woocommerce_items_in_cart)") { return 403; }',
      header(8192),
      { status: 200 },
    ],
    ["a count is dear", 'if ($http_a ~ "a{100}b") { return 403; }', header(8192), { status: 400 }],
    [
      "so is a word that overlaps itself",
      `if ($http_a ~* ${"a".repeat(100)}b) { return 403; }`,
      header(8192),
      { status: 400 },
    ],
    ["short text is free", nested.repeat(100), { ...header(1024), budget: 0 }, { status: 200 }],
    ["the budget can be raised", nested, { ...header(60_000), budget: 1e7 }, { status: 200 }],
    [
      "set cannot double a value without end",
      `set $a $http_a; ${"set $a $a$a;".repeat(40)}`,
      header(10),
      { status: 400 },
    ],
    ["nor can rewrite", 'rewrite "" /?$args$args;'.repeat(40), { target: "/?a" }, { status: 400 }],
  ])("%s", check);
});

describe("a request that an earlier policy refused", () => {
  const refusedBy = new Fault("Unauthorized", 401, "No", { headers: [["WWW-Authenticate", "Bearer"]] });
  test.each([
    [
      "still has its variables",
      "set $o $http_origin; add_header o $o always;",
      { refusedBy, headers: { Origin: "x" } },
      { headers: { o: "x" } },
    ],
    [
      "passes over an if that would answer",
      "if ($uri) { add_header a in always; return 204; } add_header a out always;",
      { refusedBy },
      { status: 401, headers: { a: "out" } },
    ],
    [
      "keeps headers that are hidden only from the upstream",
      "proxy_hide_header WWW-Authenticate;",
      { refusedBy },
      { headers: { "www-authenticate": "Bearer" } },
    ],
  ])("%s", check);
});

describe("a dry run reports the first verdict and does the rest", () => {
  const rest = "rewrite ^/a /b; proxy_set_header p 1; add_header r 1;";
  const done = { status: 200, target: "/b", sent: { p: "1" }, headers: { r: "1" } };
  test.each([
    [
      "return",
      `if ($uri) { add_header x 1; return 403; } return 404; ${rest}`,
      { dryRun: true, target: "/a" },
      { ...done, verdict: "Refused" },
    ],
    ["deny", `deny all; ${rest}`, { dryRun: true, target: "/a" }, { ...done, verdict: "IpDenied" }],
  ])("%s", check);
});

test.each([
  ["", []],
  ["add_header a b;", ["respond"]],
  ["proxy_set_header a b;", ["admit"]],
  ["if ($args) { expires 1h; }", ["admit", "respond"]],
])("%j has only the stages that it needs", (directives, stages) => {
  const { behaviour } = load(directives);
  expect(Object.keys(behaviour).filter((key) => typeof behaviour[key] === "function")).toEqual(stages);
});

test.each([
  ["https://shop.test/a", 200],
  ["https://eu.cdn.test", 200],
  ["https://cdn.test/", 403],
  ["https://other.test/shop.test", 403],
])("valid_referers server_names answers %s with %d", (referer, status) => {
  const options = { hosts: ["shop.test", "*.cdn.test"], headers: { Referer: referer } };
  expect(run("valid_referers server_names; if ($invalid_referer) { return 403; }", options).status).toBe(status);
});

test("the variables of ingress-nginx and of the usual maps need no definition", () => {
  const directives = 'add_header a "$req_id $best_http_host $pass_access_scheme $connection_upgrade $proxy_port";';
  const { headers } = run(`${directives} add_header b $escaped_request_uri;`, { target: "/a%20b?c=d&e" });
  expect(headers).toEqual({ a: "id-1 shop.test:8080 http close 3000", b: "%2Fa%2520b%3Fc%3Dd%26e" });
});
