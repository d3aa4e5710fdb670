/** Finds and reads a script and its imports, inside the plugins folder only. Nothing here runs them. */
import path from "node:path";
import type { SourcePosition } from "../../policy/api.ts";
import type { FileReader } from "../../policy/policy.ts";
import { asCommonJs, asModule, isJson, looksLikeEsm, parseJsonFile, ScriptError } from "./compile.ts";
import { EMPTY, isInPackage, type Manifest, Packages, ROOT, type Via } from "./packages.ts";

const SCRIPT = /\.m?[jt]s$/i;
/** The sandbox's own module. */
const GUEST = "sluice";
/** The name of every module that could not be resolved. */
const UNRESOLVED = "unresolved";

/** A module's name is its path from the gateway folder, as the operator knows it. */
export class Modules {
  /** The text of each module that was read, by name. */
  readonly texts = new Map<string, string>();
  /** The last module that could not be loaded, with a better position than QuickJS gives. */
  problem: ScriptError | undefined;
  private readonly names = new Map<string, string>();
  private readonly realPaths = new Map<string, string>();
  private readonly manifests = new Map<string, Manifest | undefined>();
  private readonly packages = new Packages((folder) => this.manifestIn(folder));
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
    this.names.set(JSON.stringify([GUEST, name, "import"]), name);
    return name;
  }

  /** Ends the load. From now on, only what has been imported can be imported. */
  close(): void {
    this.files = undefined;
    this.manifests.clear();
    // A package's text is large, and a position in it needs only its name.
    for (const name of this.texts.keys()) if (isInPackage(name)) this.texts.set(name, "");
  }

  /** Throws a ScriptError. */
  resolve(importer: string, specifier: string, via: Via): string {
    const key = JSON.stringify([importer, specifier, via]);
    try {
      const name = this.names.get(key) ?? this.findImport(importer, specifier, via);
      this.names.set(key, name);
      return name;
    } catch (error) {
      const message = `cannot ${via} "${specifier.slice(0, 200)}": ${(error as Error).message}`;
      this.problem = new ScriptError(message, this.positionOf(importer, specifier));
      throw this.problem;
    }
  }

  /** QuickJS takes no error from this step: a name that cannot be resolved fails in `source`. */
  resolveImport(importer: string, specifier: string): string {
    try {
      return this.resolve(importer, specifier, "import");
    } catch {
      return UNRESOLVED;
    }
  }

  /** The code of an ES module, or undefined for a CommonJS one, whose stand-in may then import the sandbox's own. */
  source(name: string): string | undefined {
    if (name === UNRESOLVED) throw this.problem;
    return this.noting(() => {
      if (!this.isCommonJs(name)) return asModule(this.text(name), name);
      this.names.set(JSON.stringify([name, GUEST, "import"]), GUEST);
      return undefined;
    });
  }

  /** The code of a module that is required. */
  commonJs(name: string): string {
    return this.noting(() => {
      if (isJson(name) || this.isCommonJs(name)) return asCommonJs(this.text(name), name);
      throw new ScriptError(`${name} is an ES module, which cannot be required: import it`);
    });
  }

  private noting<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      this.problem = error instanceof ScriptError ? error : new ScriptError((error as Error).message);
      throw error;
    }
  }

  private isCommonJs(name: string): boolean {
    if (name === EMPTY || /\.c[jt]s$/i.test(name)) return true;
    if (!isInPackage(name) || !/\.js$/i.test(name)) return false;
    return this.packages.scopeOf(name)?.manifest.type !== "module" && !looksLikeEsm(this.text(name));
  }

  private text(name: string): string {
    const [files, real] = [this.reader(), this.realPaths.get(name)];
    if (real === undefined) return "";
    const text = this.texts.getOrInsertComputed(name, () => files.text(real));
    // QuickJS would take it for the end of the file.
    if (text.includes("\0"))
      throw new ScriptError("the file holds a NUL: write it as \\0", this.positionOf(name, "\0"));
    return text;
  }

  private findImport(importer: string, specifier: string, via: Via): string {
    this.reader();
    if (!this.texts.has(importer)) throw new ScriptError("a plugin imports only files under plugins/, from its files");
    const name = this.find(this.packages.candidates(importer, specifier, via));
    const replacements = this.packages.replacements(name);
    return replacements === undefined ? name : this.find(replacements);
  }

  private find(candidates: readonly string[]): string {
    for (const name of candidates) {
      if (name === EMPTY) return name;
      const real = this.realPathOf(name);
      if (real === undefined) continue;
      // A package that is a link, as pnpm makes them, finds its own dependencies from where it really is.
      const known = isInPackage(name) ? ROOT + path.relative(this.realFolder(), real).replaceAll(path.sep, "/") : name;
      this.realPaths.set(known, real);
      return known;
    }
    const elsewhere = path.basename(this.folder) === "plugins" ? "" : ` (the plugins folder is ${this.folder})`;
    throw new ScriptError(`${candidates[0]} does not exist${elsewhere}`);
  }

  private realPathOf(name: string): string | undefined {
    if (!name.startsWith(ROOT) || /[\\\0]/.test(name)) throw new ScriptError(`${name} is outside plugins/`);
    const real = this.reader().realPath(path.join(this.folder, name.slice(ROOT.length)));
    if (real === undefined || real.startsWith(path.join(this.realFolder(), path.sep))) return real;
    throw new ScriptError(`${name} is a link to a file outside plugins/: copy the file in`);
  }

  private realFolder(): string {
    return this.reader().realPath(this.folder) ?? this.folder;
  }

  private manifestIn(folder: string): Manifest | undefined {
    return this.manifests.getOrInsertComputed(folder, () => {
      const name = path.posix.join(folder, "package.json");
      const real = this.realPathOf(name);
      return real === undefined ? undefined : Object(parseJsonFile(this.reader().text(real), name));
    });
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
