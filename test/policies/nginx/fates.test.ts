import { expect, test } from "bun:test";
import fs from "node:fs";
import { DIRECTIVES } from "../../../src/policies/nginx/directives/index.ts";
import { FATES, fateOf, idleUsage } from "../../../src/policies/nginx/fates.ts";
import { FAMILIES, OVERRIDABLE, VARIABLES } from "../../../src/policies/nginx/variables.ts";
import { load } from "./harness.ts";
import { IN_A_LOCATION } from "./standard-directives.ts";

const pageOf = (name) => fs.readFileSync(new URL(`../../../docs/policies/${name}.md`, import.meta.url), "utf8");
const code = (words) => words.map((word) => `\`${word}\``).join(", ");

function outcome(line) {
  const { errors, warnings } = load(line);
  if (errors.length > 0) return /is not supported/.test(errors[0].message) ? "refused" : errors[0].message;
  return warnings.length > 0 ? "warns" : "idle";
}

const PASSED_OVER = IN_A_LOCATION.filter((name) => !DIRECTIVES.has(name));

test("every directive that nginx's standard modules allow in a location has a fate", () => {
  expect(IN_A_LOCATION.length).toBeGreaterThan(400);
  expect(IN_A_LOCATION.filter((name) => !fateOf(name))).toEqual([]);
});

test("each directive loads as its fate says", () => {
  const lineOf = (name) => `${name} ${{ "": ";", "{ … }": "{ }" }[idleUsage(name)] ?? "value;"}`;
  const found = PASSED_OVER.map((name) => [name, outcome(lineOf(name))]);
  expect(found).toEqual(PASSED_OVER.map((name) => [name, fateOf(name).fate]));
});

test("a directive that asks for what happens anyway loads in silence", () => {
  const names = PASSED_OVER.filter((name) => idleUsage(name).startsWith("VALUE"));
  const lines = names.flatMap((name) => fateOf(name).unless.map((value) => `${name} ${value};`));
  expect(lines).toContain("proxy_cache off;");
  expect(lines.filter((line) => outcome(line) !== "idle")).toEqual([]);
});

test("a directive that guards something works, or stops the load", () => {
  const guards = IN_A_LOCATION.filter((name) =>
    /^(allow|deny|auth_|satisfy|internal|limit_(?!.*_(log_level|status))|secure_link|valid_referers|set_real_ip|real_ip|disable_symlinks|max_ranges|client_max_body_size|perl|proxy_ssl_(crl|ciphers|protocols|trusted|name|verify_depth))/.test(
      name,
    ),
  );
  expect(guards.length).toBeGreaterThan(30);
  expect(guards.filter((name) => !fateOf(name).guards || !/works|refused/.test(fateOf(name).fate))).toEqual([]);
});

test("no directive has two fates", () => {
  const names = [...DIRECTIVES.keys(), ...FATES.flatMap((row) => row.names.split(" "))];
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
});

test("the manual shows every directive under its fate", () => {
  const [, works, idle, warns, refused] = pageOf("nginx-directives").split(/^## /m);
  const sections = { idle, warns, refused };
  expect([...DIRECTIVES.keys()].filter((name) => !new RegExp(`\`${name}[ \`]`).test(works))).toEqual([]);
  for (const [fate, section] of Object.entries(sections)) {
    const rows = FATES.filter((row) => row.fate === fate).map(
      ({ names, note, unless }) =>
        `| ${code(names.split(" "))} | ${note} |${fate === "idle" ? "" : ` ${code(unless)} |`}`,
    );
    expect(section.match(/^\| `.*/gm)).toEqual(rows);
  }
});

test("the manual lists every variable", () => {
  const names = [...VARIABLES.keys(), ...OVERRIDABLE.keys(), ...[...FAMILIES.keys()].map((prefix) => `${prefix}NAME`)];
  const page = pageOf("nginx");
  expect(names.filter((name) => !page.includes(`\`$${name}\``))).toEqual([]);
});
