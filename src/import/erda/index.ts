import path from "node:path";
import { Notes } from "../notes.ts";
import { type Importer, upstreamTable } from "../result.ts";
import { Snippet } from "../snippet.ts";
import type { Table } from "../toml.ts";
import { Fields } from "./fields.ts";
import { isObject, parseJson } from "./json.ts";
import { type Context, noteUnread, POLICIES, WITHOUT_COUNTERPART } from "./policies.ts";

const SHAPE = 'a JSON object keyed by policy name, such as {"cors": {"switch": true}}';

/** What is inside a reply of Erda's API, `{"success": true, "data": …}`. Any other value stays as it is. */
function unwrap(value: unknown, where: string): unknown {
  if (!isObject(value) || !("success" in value || "data" in value)) return value;
  if (value.success !== false && isObject(value.data)) return value.data;
  const reason = JSON.stringify(value.err ?? value.error ?? value.data ?? null).slice(0, 200);
  throw new Error(`${where} is a reply of Erda's with no policy in it (${reason}): fetch it again`);
}

function importOther(name: string, value: unknown, context: Context): void {
  const problem = "Sluice has no such policy";
  const fields = isObject(value) ? new Fields(name, value) : undefined;
  const refuses = fields?.flag("switch") && !["off", "watch"].includes(fields.text("wafEnable") ?? "");
  if (refuses) context.snippet.close(name, problem, WITHOUT_COUNTERPART.get(name) ?? "do its job with a [[plugin]]");
  else context.notes.add(name, `${problem} (it was switched off)`);
}

function importPolicy(name: string, value: unknown, context: Context): Table[] {
  const policy = POLICIES.get(name);
  if (!policy) {
    importOther(name, value, context);
    return [];
  }
  const [key, convert] = policy;
  const fields = new Fields(name, value);
  const isOwn = fields.flag("global") === false;
  const comment = isOwn ? `One API's own ${name} policy: under that [[api]], write [api.${key}].` : undefined;
  const isOn = fields.flag("switch");
  if (isOn === undefined) context.notes.add(name, 'it has no "switch": true, so it is off, as in Erda');
  if (!isOn) {
    // Someone may have forgotten the switch, so the settings are kept, but they must not close or add anything.
    const notes = new Notes();
    const kept = isOn === undefined && convert(fields, { ...context, notes, snippet: new Snippet(notes) });
    return [{ header: `[${key}]`, keys: { enabled: false, ...kept }, comment }];
  }
  const keys = convert(fields, context);
  noteUnread(fields, context.notes);
  return keys || key === "nginx" ? [{ header: `[${key}]`, keys: keys ?? {}, comment }] : [];
}

/** The source is a JSON object keyed by policy name. */
export const importErda: Importer = ({ source, files, notes, options }) => {
  const file = path.basename(source);
  const document = unwrap(parseJson(files.text(source), file), file);
  if (!isObject(document) || "switch" in document) throw new Error(`expected ${SHAPE}`);
  if (!Object.keys(document).some((name) => POLICIES.has(name) || WITHOUT_COUNTERPART.has(name))) {
    throw new Error(`${file} has no policy in it: expected ${SHAPE}`);
  }
  const snippet = new Snippet(notes);
  const context = { notes, options, snippet };
  const tables = Object.entries(document).flatMap(([name, value]) => importPolicy(name, unwrap(value, name), context));

  // The snippet also closes the endpoint, so it must run even if Erda's custom policy is off.
  const custom = tables.find(({ header }) => header === "[nginx]");
  const isOff = custom?.keys.enabled === false && snippet.isEmpty;
  const nginx = isOff ? custom : { header: "[nginx]", keys: {}, comment: custom?.comment, snippet };
  const others = tables.filter((table) => table !== custom);
  return [{ name: path.parse(file).name, tables: [upstreamTable(options), ...others, nginx] }];
};
