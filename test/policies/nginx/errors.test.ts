import { expect, test } from "bun:test";
import fs from "node:fs";
import { ALTERNATIVES } from "../../../src/policies/nginx/alternatives.ts";
import { DIRECTIVES } from "../../../src/policies/nginx/compile.ts";
import { FAMILIES, VARIABLES } from "../../../src/policies/nginx/variables.ts";
import { load } from "./harness.ts";

/** "→" marks where the one diagnostic must point. */
function expectOne(kind, marked, words) {
  const { errors, warnings } = load(marked.replace("→", ""));
  const expected = [{ key: "directives", offset: marked.indexOf("→") }];
  expect({ errors, warnings }).toMatchObject({ errors: [], warnings: [], [kind]: expected });
  const [{ message, hint }] = [...errors, ...warnings];
  expect(`${message} / ${hint}`).toContain(words);
}

test.each([
  ['add_header a →"b;', "never closed"],
  ['add_header a "b"→c;', "after a closing quote"],
  ["→add_header a b", "semicolon"],
  ["→add_header a b\nadd_header c d;", "semicolon"],
  ['→more_set_headers "a: b"\n  more_set_headers "c: d";', "semicolon"],
  ['→more_set_headers "a: b"\nif ($uri) { }', "semicolon"],
  ["if ($uri) { →return 403 }", "semicolon"],
  ["→rewrite ^/[0-9]{4}/ /a;", 'holds "{"'],
  ["→if ($uri) { return 403;", "never closed"],
  ["break;→;", 'unexpected ";"'],
  ["break; →}", 'unexpected "}"'],
  [`${"a {".repeat(16)}a →{`, "nested"],
  ["→add_header a;", "too few"],
  ["→proxy_set_header a b c;", "too many"],
  ["→break now;", "too many"],
  ["add_header a b →c;", '"always"'],
  ["add_header →X-A: b;", "colon"],
  ["add_header →$name b;", "fixed text"],
  ['proxy_hide_header →"a b";', "not a header name"],
  ['add_header a →"b\0c";', "control character"],
  ["add_header a →$nope;", 'unknown variable "$nope"'],
  ["add_header a →$constructor;", "unknown variable"],
  ["add_header a →$http_;", "unknown variable"],
  ['add_header a →"5 $";', "names no variable"],
  ["add_header a →${uri;", "names no variable"],
  ["set →name 1;", "not a variable"],
  ["set →$uri /a;", "cannot be set"],
  ["set →$limit_rate 1k;", "cannot be set"],
  ["rewrite →^/(?<host>.*) /a;", "cannot be set"],
  ["more_set_headers →-x a;", "unknown flag"],
  ["more_set_input_headers →-s 200 a;", "unknown flag"],
  ["more_clear_headers →-a a;", "unknown flag"],
  ["more_set_headers a →-s;", "needs a list"],
  ["more_set_headers -s →4xx a;", "not a status"],
  ["more_set_headers →-s 404;", "no header"],
  ['more_set_headers →"X-*: 1";', "prefix"],
  ["more_clear_headers →*;", "prefix"],
  ["expires →soon;", "not a time"],
  ["expires →1m1h;", "not a time"],
  ["expires →@25h;", "not a time"],
  ["expires →99999y;", "not a time"],
  ["expires modified →max;", "not a time"],
  ["expires →access 1h;", "modified"],
  ["expires 1h; expires →2h;", "twice"],
  ["return →/path;", "not a status"],
  ["return →101;", "200 to 999"],
  ["rewrite a b →forever;", "unknown flag"],
  ['rewrite a →"";', "empty"],
  ["rewrite →^/(a /b;", "missing closing )"],
  ["rewrite →^/(?!api/) /b;", "lookahead"],
  ["rewrite →(a)\\1 /b;", "backreference"],
  ["rewrite →(?>a) /b;", "atomic group"],
  ["rewrite →a++ /b;", "possessive"],
  ['rewrite →"\\p{L}" /b;', "not valid"],
  [`rewrite →"${"[ab]{1000}".repeat(21)}" /b;`, "the largest is 20000"],
  ["→if($uri) { }", "needs a space"],
  ["→if $uri { }", "parentheses"],
  ["→if ($uri);", "needs a block"],
  ["→if () { }", "one variable"],
  ["if (→$uri=/a) { }", "spaces around"],
  ["if (→!-f $uri) { }", "file test"],
  ["if ($uri →== /a) { }", "unknown operator"],
  ["if ($uri →=) { }", "needs a value"],
  ["if ($uri = /a →&& $args) { }", 'no "and"'],
  ["if ($uri) { →if ($args) { } }", 'inside "if"'],
  ["if ($uri) { →proxy_set_header a b; }", "set a variable"],
  ["if ($uri) { →proxy_hide_header a; }", "more_clear_headers"],
  ["if ($uri) { →deny all; }", "return 403"],
  ["deny →10.0.0.0/33;", "10.0.0.0"],
  ["→client_max_body_size 10m;", "`max_body` in `[forward]`"],
  ["→proxy_read_timeout 5s;", "upstream_response_timeout"],
  ["→proxy_pass http://a;", "`upstream`"],
  ["→limit_req zone=a;", "[load]"],
  ["→location /a { deny all; }", "[[api]]"],
  ["→access_by_lua_block { ngx.exit(403) }", "JavaScript"],
  ['→access_by_lua_block { local t = {} if t[\'a\'] then ngx.say("a".."b") end }', "JavaScript"],
  ["→map $uri $a { default 1; }", "`set` and `if`"],
  ["→mirror /copy;", "[[plugin]]"],
  ["→toString a;", "supported directives are"],
])("refuses %j", (marked, words) => expectOne("errors", marked, words));

test.each([
  ['proxy_set_header →Upgrade "";', "no effect"],
  ["proxy_set_header →Connection close;", "no effect"],
  ["proxy_set_header →Proxy-Authorization abc;", "no effect"],
  ["add_header →Content-Length 0; return 200 text;", "no effect"],
  ["add_header →Content-Length 0;", "no effect"],
  ["more_clear_headers →Transfer-Encoding;", "no effect"],
  ["more_set_headers →X-A: b;", '"X-A: b"'],
  ["deny all; allow →10.0.0.1;", 'after "deny all"'],
  ["→deny all; return 200;", "before"],
])("warns of %j", (marked, words) => expectOne("warnings", marked, words));

test.each([
  "rewrite ^/a /b\n  break;",
  "more_clear_headers\n  pragma\n  expires;",
  "add_header a $later; set $later 1;",
  "set $http_origin a;",
  'proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection "Upgrade";',
  "proxy_set_header Connection $connection_upgrade;",
  "proxy_set_header Connection $http_connection;",
  "proxy_set_header Connection keep-alive;",
  'proxy_set_header Connection ""; proxy_set_header Proxy "";',
  "proxy_hide_header Upgrade; more_clear_input_headers Proxy;",
  "if ($request_method = OPTIONS) { add_header Content-Length 0; return 204; }",
])("accepts %j", (directives) => {
  expect(load(directives)).toMatchObject({ errors: [], warnings: [] });
});

test("every wrong directive is reported, also inside an if whose condition is wrong", () => {
  const source = "gzip on; if (x) { expires never; } add_header a $b;";
  const offsets = ["gzip", "x)", "never", "$b"].map((text) => source.indexOf(text));
  expect(load(source).errors.map(({ offset }) => offset)).toEqual(offsets);
});

test("the manual lists every directive, variable and alternative", () => {
  const page = fs.readFileSync(new URL("../../../docs/policies/nginx.md", import.meta.url), "utf8");
  const wanted = [
    ...[...DIRECTIVES.keys()].map((name) => `\`${name}`),
    ...[...VARIABLES.keys()].map((name) => `\`$${name}\``),
    ...[...FAMILIES.keys()].map((prefix) => `\`$${prefix}NAME\``),
    ...ALTERNATIVES.map(([names, advice]) => `| \`${names.replaceAll(" ", "`, `")}\` | ${advice} |`),
  ];
  expect(wanted.filter((text) => !page.includes(text))).toEqual([]);
});
