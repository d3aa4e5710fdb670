/** Finds and reads a script and its imports, inside the plugins folder only. Nothing here runs them. */
import path from "node:path";
import type { SourcePosition } from "../policy/api.ts";
import type { FileReader } from "../policy/policy.ts";
import type { ModuleLoader } from "./engine/engine.ts";

/** A module's name is its path from the gateway folder, as the operator knows it. */
const ROOT = "plugins/";
const SCRIPT = /\.m?[jt]s$/i;
const TYPESCRIPT = /\.m?ts$/i;
const JSON_FILE = /\.json$/i;
const RELATIVE = /^\.\.?\//;
/** The name of every module that could not be resolved. */
const UNRESOLVED = "unresolved";

export class ScriptError extends Error {
  constructor(
    message: string,
    readonly position?: SourcePosition,
  ) {
    super(message);
  }
}

function stripTypes(text: string, file: string): string {
  // Sucrase leaves every statement on its line, and has no macros. Most gateways never need it.
  const { transform } = require("sucrase") as typeof import("sucrase");
  try {
    return transform(text, { transforms: ["typescript"], disableESTransforms: true }).code;
  } catch (error) {
    const { message, loc = { line: 1, column: 1 } } = error as Error & { loc?: { line: number; column: number } };
    throw new ScriptError(`SyntaxError: ${message.replace(/ \(\d+:\d+\)$/, "")}`, { file, ...loc });
  }
}

export class Modules implements ModuleLoader {
  /** The text of each module that was read, by name. */
  readonly texts = new Map<string, string>();
  /** The last module that could not be loaded, with a better position than QuickJS gives. */
  problem: ScriptError | undefined;
  private readonly names = new Map<string, string>();
  private readonly realPaths = new Map<string, string>();
  private files: FileReader | undefined;

  constructor(
    private readonly folder: string,
    files: FileReader,
  ) {
    this.files = files;
  }

  /** The name of the module that a table's `script` means. Throws a ScriptError. */
  entry(script: string): string {
    const wanted = path.posix.join(ROOT, script);
    if (path.isAbsolute(script)) throw new ScriptError(`${script} is absolute: name a script from plugins/`);
    if (!SCRIPT.test(script)) throw new ScriptError(`${wanted} is not a .js or .ts file`);
    const name = this.find([wanted]);
    this.names.set(JSON.stringify(["sluice", name]), name);
    return name;
  }

  /** Ends the load. From now on, only what has been imported can be imported. */
  close(): void {
    this.files = undefined;
  }

  resolve(importer: string, specifier: string): string {
    const key = JSON.stringify([importer, specifier]);
    try {
      const name = this.names.get(key) ?? this.findImport(importer, specifier);
      this.names.set(key, name);
      return name;
    } catch (error) {
      const message = `cannot import "${specifier.slice(0, 200)}": ${(error as Error).message}`;
      this.problem = new ScriptError(message, this.positionOf(importer, specifier));
      return UNRESOLVED;
    }
  }

  source(name: string): string {
    if (name === UNRESOLVED) throw this.problem;
    try {
      return this.compile(name);
    } catch (error) {
      this.problem = error instanceof ScriptError ? error : new ScriptError((error as Error).message);
      throw error;
    }
  }

  private compile(name: string): string {
    const text = this.reader().text(this.realPaths.get(name) as string);
    this.texts.set(name, text);
    // QuickJS would take it for the end of the file.
    if (text.includes("\0"))
      throw new ScriptError("the file holds a NUL: write it as \\0", this.positionOf(name, "\0"));
    if (!JSON_FILE.test(name)) return TYPESCRIPT.test(name) ? stripTypes(text, name) : text;
    try {
      JSON.parse(text);
    } catch (error) {
      throw new ScriptError(`${name} is not valid JSON: ${(error as Error).message}`);
    }
    return `export default JSON.parse(${JSON.stringify(text)});`;
  }

  private findImport(importer: string, specifier: string): string {
    if (!RELATIVE.test(specifier) || !this.texts.has(importer)) {
      throw new ScriptError('a plugin imports only files under plugins/, by a path such as "./lib.js"');
    }
    const wanted = path.posix.join(path.posix.dirname(importer), specifier);
    if (JSON_FILE.test(wanted)) return this.find([wanted]);
    // TypeScript's habits: "./lib.js" may mean lib.ts, and the extension may be left out.
    if (SCRIPT.test(wanted)) return this.find([wanted, wanted.replace(/js$/, "ts")]);
    return this.find([".ts", ".js", "/index.ts", "/index.js"].map((ending) => path.posix.normalize(wanted + ending)));
  }

  private find(candidates: readonly string[]): string {
    const files = this.reader();
    for (const name of candidates) {
      if (!name.startsWith(ROOT) || /[\\\0]/.test(name)) throw new ScriptError(`${name} is outside plugins/`);
      const real = files.realPath(path.join(this.folder, name.slice(ROOT.length)));
      if (real === undefined) continue;
      if (!real.startsWith(path.join(files.realPath(this.folder) ?? this.folder, path.sep))) {
        throw new ScriptError(`${name} is a link to a file outside plugins/: copy the file in`);
      }
      this.realPaths.set(name, real);
      return name;
    }
    const elsewhere = path.basename(this.folder) === "plugins" ? "" : ` (the plugins folder is ${this.folder})`;
    throw new ScriptError(`${candidates[0]} does not exist${elsewhere}`);
  }

  private reader(): FileReader {
    if (this.files === undefined) throw new ScriptError("files are read only at load: import it at the top level");
    return this.files;
  }

  /** Where `text` stands in a module, for preference as a string of its own. */
  private positionOf(file: string, text: string): SourcePosition | undefined {
    const source = this.texts.get(file) ?? "";
    const at = [`"${text}"`, `'${text}'`, text].map((form) => source.indexOf(form)).find((index) => index >= 0);
    if (at === undefined) return undefined;
    const before = source.slice(0, at).split("\n");
    return { file, line: before.length, column: (before.at(-1)?.length ?? 0) + 1 };
  }
}
