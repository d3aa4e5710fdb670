// Loads every TOML block of the README and the docs. A block is a policy file, perhaps without its `upstream` line, or
// a file of cases if its first line is `# policies/NAME.test.toml`.
import { describe, expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import toml from "toml";
import { STARTER } from "../../src/cli/starter.ts";
import { formatDiagnostics, Report } from "../../src/config/diagnostics/diagnostics.ts";
import { Files } from "../../src/config/read/files.ts";
import { EXAMPLE } from "../../src/demo/example.ts";
import { loadCases } from "../../src/offline/cases.ts";
import { load, UPSTREAM } from "../config/support.ts";
import { makeCertificate } from "../support/certificates.ts";
import { folder, ROOT } from "../support/gateway.ts";
import { findTool } from "../support/tools.ts";
import { PAGES } from "./pages.ts";

const BLOCKS = PAGES.flatMap((page) =>
  page.blocks.filter(({ language }) => language === "toml").map((block) => [`${page.name}:${block.line}`, block, page]),
);
const holdsCases = ([, { code }]) => /^\s*# \S+\.test\.toml\b/.test(code);

/** The shipped plugins, the starter's, and the page's own: blocks whose first line is `// plugins/NAME.js`. */
function pluginsFor({ blocks }) {
  const shipped = Object.entries({ ...STARTER, ...EXAMPLE }).filter(([name]) => name.startsWith("plugins/"));
  const own = blocks
    .map(({ code }) => [/^\s*\/\/ (plugins\/\S+\.[jt]s)/.exec(code)?.[1], code])
    .filter(([name]) => name);
  return Object.fromEntries([...shipped, ...own]);
}

function environmentFor(code) {
  const names = code.match(/(?<=\$\{(?:env|var):)\w+/g) ?? [];
  const valueFor = (name) =>
    /REDIS/.test(name) ? "redis://cache" : /URL|UPSTREAM/.test(name) ? "http://service" : name.padEnd(40, "x");
  return Object.fromEntries(names.map((name) => [name, valueFor(name)]));
}

/** By extension, a valid text for a file that a block names. */
const CONTENTS = {
  xml: () => fs.readFileSync(path.join(ROOT, "policies/apigee/JTP-Partners.xml")),
  html: () => "<p>Sorry</p>",
  htpasswd: () => `ann:${Bun.password.hashSync("password", { algorithm: "bcrypt", cost: 4 })}`,
  yaml: () => JSON.stringify({ openapi: "3.1.0", paths: { "/": { get: {} } } }),
  txt: () => "# nothing yet",
};

/** The files that a block names, and the block with absolute paths made relative. */
function withNamedFiles(code) {
  const files = {};
  let pair;
  const named = /(\w+) = "([^"\s]+\.(pem|crt|key|xml|html|htpasswd|txt|yaml))"/g;
  const text = code.replace(named, (whole, key, written, extension) => {
    if (["html", "txt"].includes(extension) && !key.endsWith("_file")) return whole;
    const name = `${key}-${path.basename(written)}`;
    if (!CONTENTS[extension]) pair ??= makeCertificate("DNS:example.com");
    files[`policies/${name}`] = CONTENTS[extension]?.() ?? (key.endsWith("key") ? pair.key : pair.cert);
    return `${key} = "${name}"`;
  });
  return { files, text };
}

describe.skipIf(!findTool("openssl"))("policy files in the docs", () => {
  test.each(BLOCKS.filter((row) => !holdsCases(row)))("%s loads", async (_place, { code }, page) => {
    const { files, text } = withNamedFiles(code);
    const policy = "upstream" in toml.parse(text) ? text : UPSTREAM + text;
    const all = { ...pluginsFor(page), ...files, "policies/a.toml": policy };
    const { snapshot, printed } = await load(all, { env: environmentFor(code) });
    expect(snapshot, printed).toBeDefined();
  });
});

test.each(BLOCKS.filter(holdsCases))("the cases at %s load", (_place, { code }) => {
  const bodies = (code.match(/(?<=body_file = ")[^"]+/g) ?? []).map((name) => [`policies/${name}`, ""]);
  using home = folder({ ...Object.fromEntries(bodies), "policies/a.test.toml": code });
  const report = new Report();
  const cases = loadCases(new Files(home.dir), path.join(home.dir, "policies"), report);
  expect(formatDiagnostics(report.diagnostics())).toBe("");
  expect(cases).not.toBeEmpty();
});
