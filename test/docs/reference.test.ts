import { expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { TABLES, withCurrentTables } from "../../scripts/docs.ts";
import { ROOT, sluice } from "../support/gateway.ts";
import { PAGES } from "./pages.ts";

const eachPage = test.each(PAGES.map((page) => [page.name, page]));
const pageAt = (file) => PAGES.find(({ name }) => path.join(ROOT, name) === file);

/** As GitHub makes them. */
function anchors({ prose }) {
  const headings = prose.match(/(?<=^#+ ).*/gm) ?? [];
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, "")
      .replaceAll(" ", "-"),
  );
}

eachPage("the option tables in %s are those that `bun scripts/docs.ts` writes", (_name, { text }) => {
  expect(text).toBe(withCurrentTables(text));
});

test("every table of options is on some page", () => {
  const shown = PAGES.flatMap(({ text }) => text.match(/(?<=^<!-- options: )\S+/gm) ?? []);
  expect([...TABLES.keys()].filter((key) => !shown.includes(key))).toEqual([]);
});

eachPage("the relative links in %s lead somewhere", (name, { prose }) => {
  const links = prose.replace(/`[^`\n]*`/g, "").match(/(?<=\]\(|(?:src|srcset|href)=")(?![a-z]+:)[^)"\s]+/g) ?? [];
  const broken = links.filter((link) => {
    const [target, anchor] = link.split("#");
    const file = target === "" ? path.join(ROOT, name) : path.join(ROOT, path.dirname(name), target);
    return !fs.existsSync(file) || (anchor && pageAt(file) && !anchors(pageAt(file)).includes(anchor));
  });
  expect(broken).toEqual([]);
});

test("docs/cli.md has every command and flag", () => {
  const [introduction, ...sections] = pageAt(path.join(ROOT, "docs/cli.md")).text.split(/^## `sluice /m);
  const commands = sluice(["--help"]).stdout.match(/(?<=^ {2})[a-z]+/gm);
  expect(sections.map((section) => /^\w+/.exec(section)[0])).toEqual(commands);
  for (const [index, command] of commands.entries()) {
    const flags = sluice([command, "--help"]).stdout.match(/(?<=^ {2}(?:-\w,| {3}) )--[\w-]+/gm);
    for (const flag of flags) expect(introduction + sections[index]).toContain(flag);
  }
});
