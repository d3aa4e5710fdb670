/** A file's text as code for QuickJS. Every statement stays on its line. */
import type { SourcePosition } from "../../policy/api.ts";

const TYPESCRIPT = /\.[cm]?ts$/i;
const IDENTIFIER = /^[a-z_$][\w$]*$/i;

export class ScriptError extends Error {
  constructor(
    message: string,
    readonly position?: SourcePosition,
  ) {
    super(message);
  }
}

export function isJson(name: string): boolean {
  return /\.json$/i.test(name);
}

/** For a package's file whose name and manifest do not say. */
export function looksLikeEsm(text: string): boolean {
  return /(?:^|[;}])[ \t]*(?:import\s*["'{*]|import\s+[\w$]+\s*(?:,|from\b)|export\s*[{*]|export\s+(?:default|const|let|var|class|async|function)\b)/m.test(
    text.replace(/^[ \t]*(?:\/\*[\s\S]*?\*\/|\/\/.*)/gm, ""),
  );
}

export function parseJsonFile(text: string, name: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new ScriptError(`${name} is not valid JSON: ${(error as Error).message}`);
  }
}

function jsonExpression(text: string, name: string): string {
  parseJsonFile(text, name);
  return `JSON.parse(${JSON.stringify(text)})`;
}

function withoutTypes(text: string, file: string): string {
  if (!TYPESCRIPT.test(file)) return text;
  // Sucrase has no macros. Most gateways never need it.
  const { transform } = require("sucrase") as typeof import("sucrase");
  try {
    return transform(text, { transforms: ["typescript"], disableESTransforms: true }).code;
  } catch (error) {
    const { message, loc = { line: 1, column: 1 } } = error as Error & { loc?: { line: number; column: number } };
    throw new ScriptError(`SyntaxError: ${message.replace(/ \(\d+:\d+\)$/, "")}`, { file, ...loc });
  }
}

export function asModule(text: string, name: string): string {
  return isJson(name) ? `export default ${jsonExpression(text, name)};` : withoutTypes(text, name);
}

/** The function that guest/lazy/commonjs.ts calls. */
export function asCommonJs(text: string, name: string): string {
  const code = isJson(name) ? `module.exports = ${jsonExpression(text, name)};` : withoutTypes(text, name);
  return `(function (exports, require, module, global) {${code.replace(/^#!/, "//")}\n})`;
}

/** The ES module that stands in for a CommonJS one. As in bundlers, `__esModule` says that it has its own default. */
export function facade(name: string, exported: readonly string[]): string {
  const names = exported.filter((each) => IDENTIFIER.test(each) && each !== "default");
  return `import { commonJsExports } from "sluice";
    const all = commonJsExports(${JSON.stringify(name)});
    export default all?.__esModule && "default" in all ? all.default : all;
    ${names.map((each, i) => `const _${i} = all.${each}; export { _${i} as ${each} };`).join("")}`;
}
