// Imports point one way. docs/architecture.md has the picture.
import { expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";

const SRC = path.resolve(import.meta.dir, "../src");

/** From the ground up. A folder may import only those before it. */
const GROUND = ["runtime", "net", "schema", "http", "http1"];
const LAYERS = [
  ...GROUND,
  ...["limits", "upstream", "policy", "router", "sandbox", "policies", "pipeline", "log", "metrics", "config"],
  ...["listener", "offline", "admin", "server", "import", "demo", "cli", "main.ts"],
];

/** Read as text, since a transpiler would drop the imports of types. */
const imports = fs
  .globSync("**/*.ts", { cwd: SRC })
  .filter((file) => !file.includes("generated"))
  .flatMap((file) =>
    [...fs.readFileSync(path.join(SRC, file), "utf8").matchAll(/(?:from |import\(|^import )"(\.[^"]+)"/gm)].map(
      ([, target]) => ({ from: file.split(path.sep), to: path.join(path.dirname(file), target).split(path.sep) }),
    ),
  )
  .filter(({ to }) => to[0] !== "..");

const breaking = (rule) => imports.filter(rule).map(({ from, to }) => `${from.join("/")} -> ${to.join("/")}`);

test("every folder of src/ has a place in the order", () => {
  expect(fs.readdirSync(SRC).sort()).toEqual(LAYERS.toSorted());
  expect(imports.length).toBeGreaterThan(500);
});

test("no folder imports one above it", () => {
  expect(breaking(({ from, to }) => LAYERS.indexOf(to[0]) > LAYERS.indexOf(from[0]))).toEqual([]);
});

test("a policy imports its interface, the ground floor, limits/ and sandbox/, and no other policy", () => {
  const allowed = [...GROUND, "policy", "limits", "sandbox"];
  const isPolicy = ([folder, name]) => folder === "policies" && name !== "index.ts";
  const isOwn = (from, to) => to[0] === "policies" && to[1] === from[1];
  expect(breaking(({ from, to }) => isPolicy(from) && !allowed.includes(to[0]) && !isOwn(from, to))).toEqual([]);
});

test("the HTTP/1.1 codec knows no socket", () => {
  const sources = fs.globSync("http1/*.ts", { cwd: SRC }).map((file) => fs.readFileSync(path.join(SRC, file), "utf8"));
  expect(sources.length).toBeGreaterThan(0);
  expect(sources.filter((text) => /"node:(?:net|tls|http2?)"|Bun\.(?:listen|connect)/.test(text))).toEqual([]);
});
