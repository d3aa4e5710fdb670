/** Loads a plugin: finds its script, runs its top level in a new sandbox, and turns its hooks into stages. */
import type { SourcePosition } from "../policy/api.ts";
import type { Behaviour, LoadContext } from "../policy/policy.ts";
import { withAdvice } from "./advice.ts";
import { locate, positionIn, showPosition } from "./failure.ts";
import { ScriptError } from "./modules/compile.ts";
import { Modules } from "./modules/modules.ts";
import { type Export, HOOKS, type Hook } from "./protocol.ts";
import { Reporter } from "./reporter.ts";
import { Sandbox } from "./sandbox.ts";
import type { PluginSettings } from "./settings.ts";
import { stagesOf } from "./stages.ts";

const HOOK_NAMES = "onRequest, onResponse or onFault";
const LONGEST_EXCERPT = 200;

function isHook(name: string): name is Hook {
  return HOOKS.includes(name as Hook);
}

/** Where each hook is defined: the place to name for a failure that has no line of its own. */
function findHooks(
  entry: string,
  exports: Export[],
  modules: Modules,
  context: LoadContext,
): Map<Hook, SourcePosition> {
  const hooks = new Map<Hook, SourcePosition>();
  for (const { name, place } of exports) {
    if (isHook(name)) {
      if (place === undefined) throw new ScriptError(`${entry} exports ${name}, but it is not a function`);
      hooks.set(name, positionIn(place, modules.texts) ?? { file: entry, line: 1, column: 1 });
    } else if (/^on_?(?:[A-Z]|req|res|fault|err)/.test(name)) {
      context.warn(`${entry} exports ${name}, which is never called`, {
        key: "script",
        hint: `name a hook ${HOOK_NAMES}`,
      });
    }
  }
  if (hooks.size > 0) return hooks;
  throw new ScriptError(`${entry} exports no hook: write "export function" before ${HOOK_NAMES}`);
}

async function start(settings: PluginSettings, modules: Modules, context: LoadContext): Promise<Behaviour> {
  const entry = modules.entry(settings.script);
  const reporter = new Reporter(settings.name, modules.texts);
  const sandbox = await Sandbox.create(settings, reporter);
  const loaded = sandbox.load(entry, modules);
  if (!Array.isArray(loaded)) {
    const { problem } = modules;
    if (problem !== undefined && loaded.message.includes(problem.message)) throw problem;
    const position = locate(loaded, modules.texts);
    throw new ScriptError(position ? loaded.message : `${entry}: ${loaded.message}`, position);
  }
  reporter.hooks = findHooks(entry, loaded, modules, context);
  return stagesOf(sandbox);
}

export async function loadPlugin(settings: PluginSettings, context: LoadContext): Promise<Behaviour> {
  const modules = new Modules(context.pluginsDir, context.files);
  try {
    return await start(settings, modules, context);
  } catch (error) {
    if (!(error instanceof ScriptError)) throw error;
    const { position } = error;
    const message = withAdvice(error.message);
    const line = position && modules.texts.get(position.file)?.split("\n")[position.line - 1]?.trim();
    const hint =
      line && line.length <= LONGEST_EXCERPT ? `look at line ${position.line} of the script: ${line}` : undefined;
    context.error(position ? `${showPosition(position)}: ${message}` : message, { key: "script", hint });
    return {};
  } finally {
    modules.close();
  }
}
