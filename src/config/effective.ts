/** A configuration as it is in force: every value, defaults included, with where it came from. It holds no secret. */
import type { Api, AppliedPolicy, Level, WrittenKeys } from "../policy/api.ts";
import { type Shape, shapeOf } from "../schema/shape.ts";
import { API_AND_FILE, commonKeysOf, gatewayTable } from "./decode/tables.ts";
import { cite } from "./read/source.ts";
import type { Snapshot } from "./snapshot.ts";

export interface Setting {
  readonly value: unknown;
  /** Such as `policies/shop.toml:12`, or `default`. */
  readonly from: string;
}

export type Settings = Readonly<Record<string, Setting>>;

export interface EffectivePolicy {
  readonly policy: string;
  readonly name: string;
  readonly level: Level;
  readonly from: string;
  readonly settings: Settings;
}

export interface EffectiveApi {
  readonly key: string;
  readonly name: string;
  readonly from: string;
  readonly settings: Settings;
  readonly policies: readonly EffectivePolicy[];
}

type Redact = Snapshot["redact"];

/** A written value with the defaults of the tables inside it. A secret may have been written in any key. */
function complete(shape: Shape | undefined, value: unknown, redact: Redact): unknown {
  if (typeof value === "string") return redact(value);
  if (Array.isArray(value)) return value.map((item) => complete(shape?.items, item, redact));
  if (typeof value !== "object" || value === null) return value;
  const fields = new Map(Object.entries((shape?.items ?? shape)?.properties ?? {}));
  const defaults = [...fields].flatMap(([key, field]) => (field.default === undefined ? [] : [[key, field.default]]));
  const given = Object.entries(value).map(([key, item]) => [key, complete(fields.get(key), item, redact)]);
  return Object.fromEntries([...given, ...defaults.filter(([key]) => !Object.hasOwn(value, key as string))]);
}

function settingsOf(
  fields: Shape["properties"],
  { shown, origins }: WrittenKeys,
  redact: Redact,
): Record<string, Setting> {
  const settings = Object.entries(fields ?? {}).flatMap(([key, field]) => {
    const origin = origins[key];
    if (origin) return [[key, { value: complete(field, shown[key], redact), from: cite(origin) }]];
    return field.default === undefined ? [] : [[key, { value: field.default, from: "default" }]];
  });
  return Object.fromEntries(settings);
}

function effectivePolicy(applied: AppliedPolicy, redact: Redact): EffectivePolicy {
  const { policy, name, level, source, behaviour, origins, options, filesRead } = applied;
  const { enabled: _, ...common } = shapeOf(commonKeysOf(policy)).properties ?? {};
  const settings = settingsOf({ ...common, ...shapeOf(policy.schema).properties }, applied, redact);
  // A file that the table names, such as an Apigee policy, may have given a value in the default's place.
  for (const [key, value] of Object.entries(behaviour.meaning ?? {})) {
    const isPlain = typeof value === "boolean" || Number.isFinite(value);
    if (!isPlain || key in origins || value === options[key] || filesRead.size === 0) continue;
    settings[key] = { value, from: [...filesRead.keys()].join(", ") };
  }
  return { policy: policy.key, name: redact(name), level, from: source ? cite(source) : "default", settings };
}

export function effectiveGateway({ gatewayKeys, redact }: Snapshot): Settings {
  return settingsOf(shapeOf(gatewayTable).properties, gatewayKeys, redact);
}

export function effectiveApi(
  { key, name, source, keys, policies }: Api,
  { redact }: Pick<Snapshot, "redact">,
): EffectiveApi {
  return {
    key,
    name,
    from: cite(source),
    settings: settingsOf(shapeOf(API_AND_FILE).properties, keys, redact),
    policies: policies.map((applied) => effectivePolicy(applied, redact)),
  };
}
