/** Which files an import may mean, by the rules of Node and of bundlers for browsers. Names start with `plugins/`. */
import path from "node:path";

export const ROOT = "plugins/";
/** Stands for a module that a package's `browser` field leaves out. */
export const EMPTY = "sluice:empty";

export type Via = "import" | "require";

/** A `package.json`. */
export interface Manifest {
  readonly name?: string;
  readonly type?: string;
  readonly exports?: unknown;
  readonly browser?: unknown;
}

/** The manifest in a folder, if it has one. */
export type ManifestReader = (folder: string) => Manifest | undefined;

const RELATIVE = /^\.\.?(?:\/|$)/;
const PACKAGE = /^((?:@[^/:\\]+\/)?[^/:\\.#][^/:\\]*)(\/.*)?$/;
const SCRIPT = /\.[cm]?[jt]s$/i;

export function isInPackage(name: string): boolean {
  return name.includes("/node_modules/");
}

/** Only a plugin that imports a package needs it. */
const resolver = () => require("resolve.exports") as typeof import("resolve.exports");

/** The folders above a file, nearest first, up to `plugins`. */
function foldersAbove(name: string): string[] {
  const folder = path.posix.dirname(name);
  return folder === "." ? [] : [folder, ...foldersAbove(folder)];
}

export class Packages {
  constructor(private readonly manifestIn: ManifestReader) {}

  /** The package that a file belongs to. */
  scopeOf(name: string): { readonly folder: string; readonly manifest: Manifest } | undefined {
    for (const folder of foldersAbove(name)) {
      if (folder.endsWith("/node_modules")) break;
      const manifest = this.manifestIn(folder);
      if (manifest !== undefined) return { folder, manifest };
    }
    return undefined;
  }

  /** Best first. Throws an Error fit for the operator. */
  candidates(importer: string, specifier: string, via: Via): string[] {
    const here = path.posix.dirname(importer);
    if (RELATIVE.test(specifier)) return this.files(path.posix.join(here, specifier));
    const scope = isInPackage(importer) || specifier.startsWith("#") ? this.scopeOf(importer) : undefined;
    const target = specifier.startsWith("#")
      ? scope && resolver().imports(scope.manifest, specifier, this.conditions(via))?.[0]
      : (Object(scope?.manifest.browser)[specifier] ?? specifier);
    if (target === false) return [EMPTY];
    if (scope !== undefined && RELATIVE.test(target)) return this.files(path.posix.join(scope.folder, target));
    return this.inPackage(importer, String(target ?? specifier), via);
  }

  /** What a package's `browser` field puts in the place of one of its files. */
  replacements(name: string): string[] | undefined {
    const scope = isInPackage(name) ? this.scopeOf(name) : undefined;
    if (typeof scope?.manifest.browser !== "object") return undefined;
    const inScope = (file: string): string[] => this.files(path.posix.join(scope.folder, file));
    const [, target] =
      Object.entries(scope.manifest.browser ?? {}).find(
        ([file]) => file.includes(".") && inScope(file).includes(name),
      ) ?? [];
    return target === false ? [EMPTY] : typeof target === "string" ? inScope(target) : undefined;
  }

  private inPackage(importer: string, specifier: string, via: Via): string[] {
    const [, name, rest = ""] = PACKAGE.exec(specifier) ?? [];
    for (const above of name === undefined ? [] : foldersAbove(importer)) {
      const folder = `${above}/node_modules/${name}`;
      const manifest = this.manifestIn(folder);
      if (manifest === undefined) continue;
      if (!manifest.exports)
        return rest === "" ? this.main(folder, manifest, via) : this.files(path.posix.join(folder, rest));
      const targets = resolver().exports({ ...manifest, name }, `.${rest}`, this.conditions(via)) ?? [];
      return targets.map((target) => path.posix.join(folder, target));
    }
    const { isBuiltin } = require("node:module") as typeof import("node:module");
    const fix = isBuiltin(specifier)
      ? "Node's modules are not available"
      : name && `run "npm install ${name}" in plugins/`;
    const rule =
      'a plugin imports only files under plugins/, by a path such as "./lib.js", and packages in plugins/node_modules';
    throw new Error(fix ? `${rule}: ${fix}` : rule);
  }

  private conditions(via: Via) {
    return { browser: true, require: via === "require", conditions: ["worker"] };
  }

  private main(folder: string, manifest: Manifest, via: Via): string[] {
    const fields = via === "import" ? ["module", "browser", "main"] : ["browser", "main"];
    const entries = fields.map((field) => Reflect.get(manifest, field)).filter((entry) => typeof entry === "string");
    return [...entries, "index"].flatMap((entry) => this.withEndings(path.posix.join(folder, entry)));
  }

  private files(wanted: string): string[] {
    const own = this.withEndings(wanted);
    const manifest = isInPackage(wanted) && !SCRIPT.test(wanted) ? this.manifestIn(wanted) : undefined;
    return manifest === undefined ? own : [...own.slice(0, 2), ...this.main(wanted, manifest, "require")];
  }

  private withEndings(wanted: string): string[] {
    if (/\.json$/i.test(wanted)) return [wanted];
    // TypeScript's habits: "./lib.js" may mean lib.ts, and the extension may be left out.
    if (SCRIPT.test(wanted)) return [wanted, wanted.replace(/js$/, "ts")];
    const endings = isInPackage(wanted) ? [".js", ".json", "/index.js"] : [".ts", ".js", "/index.ts", "/index.js"];
    return endings.map((ending) => path.posix.normalize(wanted + ending));
  }
}
