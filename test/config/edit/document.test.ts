import { expect, test } from "bun:test";
import { TomlDocument } from "../../../src/config/edit/document.ts";
import { withValue } from "../../../src/config/edit/values.ts";

const APIS = '# One\n[[api]]\npath = "/a"\n\n# Two\n[[api]]\npath = "/b"\n';

test.each([
  [
    "a value keeps its spacing and comment",
    "[ip]\n  rate   = '1/s'  # slow\n",
    ["ip", "rate"],
    "2/s",
    "[ip]\n  rate   = '2/s'  # slow\n",
  ],
  [
    "a key follows its siblings",
    "[ip]\n\ta = 1\n\n# next\n[b]\n",
    ["ip", "c"],
    2,
    "[ip]\n\ta = 1\n\tc = 2\n\n# next\n[b]\n",
  ],
  ["a dotted table stays dotted", "ip.a = 1\nb = 2\n", ["ip", "c"], 3, "ip.a = 1\nip.c = 3\nb = 2\n"],
  ["an inline table stays inline", "ip = { a = 1 } # c\n", ["ip", "b"], 2, "ip = { a = 1, b = 2 } # c\n"],
  ["an inline table loses its last key", "ip = { a = 1, b = 2 }\n", ["ip", "b"], undefined, "ip = { a = 1 }\n"],
  [
    "a list's entries keep their comments",
    'a = [\n  "x", # 1\n  "y", # 2\n  "z"  # 3\n]\n',
    ["a"],
    ["x", "z", "w"],
    'a = [\n  "x", # 1\n  "z",  # 3\n  "w",\n]\n',
  ],
  ["a snippet keeps its quotes", 'a = """\nx;\n"""\n', ["a"], "x;\ny;\n", 'a = """\nx;\ny;\n"""\n'],
  [
    "an API's policy goes under it",
    APIS,
    ["api", 0, "ip"],
    { a: { b: 1 } },
    APIS.replace('"/a"\n', '"/a"\n\n[api.ip]\na = { b = 1 }\n'),
  ],
  ["a file's policy goes before its APIs", `u = 1\n\n${APIS}`, ["ip"], { a: 1 }, `u = 1\n\n[ip]\na = 1\n\n${APIS}`],
  ["a new API goes last", APIS, ["api", 2], { path: "/c", ip: {} }, `${APIS}\n[[api]]\npath = "/c"\n\n[api.ip]\n`],
  ["a removed table takes its blank line", "a = 1\n\n[b]\nc = 1\n\n[d]\n", ["b"], undefined, "a = 1\n\n[d]\n"],
  ["a missing last line end stays missing", "a = 1\r\nb = 2", ["c"], 3, "a = 1\r\nb = 2\r\nc = 3"],
  ["mixed line ends stay", "a = 1\nb = 2\r\nc = 3\n", ["b"], 4, "a = 1\nb = 4\r\nc = 3\n"],
  ["text cannot become a key", "a = 1\n", ["a"], "'''\n[gateway]\n\"", "a = \"'''\\n[gateway]\\n\\\"\"\n"],
  [
    "dates and other spellings stay",
    "a = 1979-05-27 07:32:00Z\nb = 0xff\n",
    ["c"],
    1,
    "a = 1979-05-27 07:32:00Z\nb = 0xff\nc = 1\n",
  ],
])("%s", (_, before, path, value, after) => {
  const document = new TomlDocument(Buffer.from(before));
  expect(document.meaning(withValue(document.value, path, value)).bytes.toString()).toBe(after);
});

test("a place in the text has a path", () => {
  const text = `${APIS}[api.ip]\ndeny = ["x", "y"]\n`;
  const { outline } = new TomlDocument(Buffer.from(text));
  expect(["[api.ip]", "deny", '"y"'].map((piece) => outline.pathAt(text.indexOf(piece)).join())).toEqual([
    "api,1,ip",
    "api,1,ip,deny",
    "api,1,ip,deny,1",
  ]);
});
