/** Loads a plugin: finds its script, runs its top level in a new sandbox, and turns its hooks into stages. */
import type { SourcePosition } from "../policy/api.ts";
import type { Behaviour, LoadContext } from "../policy/policy.ts";
import { locate, positionIn, showPosition } from "./failure.ts";
import { Modules, ScriptError } from "./modules.ts";
import { PluginLog, presentable } from "./plugin-log.ts";
import { type Export, HOOKS, type Hook } from "./protocol.ts";
import { Sandbox } from "./sandbox.ts";
import type { PluginSettings } from "./settings.ts";
import { type Reporter, stagesOf } from "./stages.ts";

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

function makeReporter(name: string, modules: Modules, hooks: ReadonlyMap<Hook, SourcePosition>): Reporter {
  const log = new PluginLog(name);
  return ({ exchange, hook }, failure) => {
    const position = locate(failure, modules.texts) ?? (hooks.get(hook) as SourcePosition);
    const text = `${showPosition(position)}: ${hook} failed: ${failure.message}`;
    log.write(exchange, "error", text);
    return presentable(exchange, text);
  };
}

async function start(settings: PluginSettings, modules: Modules, context: LoadContext): Promise<Behaviour> {
  const entry = modules.entry(settings.script);
  const hooks = new Map<Hook, SourcePosition>();
  const report = makeReporter(settings.name, modules, hooks);
  const sandbox = await Sandbox.create(settings, report);
  const loaded = sandbox.load(entry, modules);
  if (!Array.isArray(loaded)) {
    const { problem } = modules;
    if (problem !== undefined && loaded.message.includes(problem.message)) throw problem;
    const position = locate(loaded, modules.texts);
    throw new ScriptError(position ? loaded.message : `${entry}: ${loaded.message}`, position);
  }
  for (const [hook, position] of findHooks(entry, loaded, modules, context)) hooks.set(hook, position);
  return stagesOf(sandbox, settings, new Set(hooks.keys()), report);
}

export async function loadPlugin(settings: PluginSettings, context: LoadContext): Promise<Behaviour> {
  const modules = new Modules(context.pluginsDir, context.files);
  try {
    return await start(settings, modules, context);
  } catch (error) {
    if (!(error instanceof ScriptError)) throw error;
    const { message, position } = error;
    const line = position && modules.texts.get(position.file)?.split("\n")[position.line - 1]?.trim();
    const hint =
      line && line.length <= LONGEST_EXCERPT ? `look at line ${position.line} of the script: ${line}` : undefined;
    context.error(position ? `${showPosition(position)}: ${message}` : message, { key: "script", hint });
    return {};
  } finally {
    modules.close();
  }
}
