/** Gives the engine its code: a script's modules, and the parts of the guest that are compiled on first use. */
import type { Engine, ModuleLoader } from "../engine/engine.ts";
import type { Held } from "../engine/heap.ts";
import { positionIn } from "../failure.ts";
import libraries from "../generated/libraries.txt";
import { asText } from "../untrusted.ts";
import { facade, ScriptError } from "./compile.ts";
import type { Modules } from "./modules.ts";
import { isInPackage } from "./packages.ts";

/** The time that a load gains for each character of a package, which is several times what compiling it takes. */
const MS_PER_CHARACTER = 2 / 1024;

let sources: Readonly<Record<string, string>> | undefined;

export class Loader implements ModuleLoader {
  private readonly paidFor = new Set<string>();

  constructor(
    private readonly engine: Engine,
    private readonly modules: Modules,
  ) {}

  get hasPackages(): boolean {
    return this.paidFor.size > 0;
  }

  resolve(importer: string, specifier: string): string {
    return this.engine.meter.excuse(() => this.modules.resolveImport(importer, specifier));
  }

  source(name: string): string {
    const code = this.read(name, () => this.modules.source(name));
    if (code !== undefined) return code;
    // Only running a CommonJS module tells what it exports.
    const names = JSON.parse(this.engine.ask("exportedNames", name) || "[]");
    if (Array.isArray(names)) return facade(name, names.map(String));
    const { problem, texts } = this.modules;
    const message = String(names.message);
    if (problem !== undefined && message.includes(problem.message)) throw problem;
    this.modules.problem = new ScriptError(message, positionIn(String(names.stack), texts));
    throw this.modules.problem;
  }

  functions() {
    const { engine, modules } = this;
    return {
      library(name: unknown): Held {
        sources ??= JSON.parse(libraries) as Record<string, string>;
        const source = sources[String(name)] as string;
        // This only compiles a function of our own, so it cannot take long. A hook with little `cpu` could not pay for it.
        return engine.meter.excuse(() => engine.evaluate(source, "sluice"));
      },
      resolve: (importer: unknown, specifier: unknown): string =>
        modules.resolve(asText(importer, "the module"), asText(specifier, "the name"), "require"),
      commonJs: (given: unknown): Held => {
        const name = asText(given, "the module");
        return engine.evaluate(
          this.read(name, () => modules.commonJs(name)),
          name,
        );
      },
    };
  }

  private read<Code extends string | undefined>(name: string, work: () => Code): Code {
    const { meter } = this.engine;
    const code = meter.excuse(work);
    if (code !== undefined && isInPackage(name) && !this.paidFor.has(name)) {
      this.paidFor.add(name);
      meter.allow(code.length * MS_PER_CHARACTER);
    }
    return code;
  }
}
