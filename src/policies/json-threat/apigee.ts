import { booleanAttribute, type XmlElement } from "./xml.ts";

const LIMIT_ELEMENTS = {
  ContainerDepth: "container_depth",
  ArrayElementCount: "array_element_count",
  ObjectEntryCount: "object_entry_count",
  ObjectEntryNameLength: "object_entry_name_length",
  StringValueLength: "string_value_length",
} as const;

export type LimitKey = (typeof LIMIT_ELEMENTS)[keyof typeof LIMIT_ELEMENTS];

/** The settings of an Apigee policy, under the keys of `[json_threat]`. */
export interface ApigeeSettings extends Partial<Record<LimitKey, number>> {
  name?: string;
  display_name?: string;
  enabled?: boolean;
  continue_on_error?: boolean;
  source?: string;
}

export interface ApigeePolicy {
  readonly settings: ApigeeSettings;
  /** Elements and attributes that mean nothing here, such as `<ContainerDeep>`. */
  readonly unknown: readonly string[];
}

/** `async` is deprecated, and has no effect in Apigee either. */
const KNOWN_ATTRIBUTE = /^(?:name|enabled|continueOnError|async|xmlns|\w+:.*)$/;

function integerOf({ name, text }: XmlElement): number {
  if (/^[+-]?\d{1,15}$/.test(text)) return Number(text);
  throw new Error(`<${name}> must hold a whole number, not ${JSON.stringify(text.slice(0, 40))}`);
}

/** Reads a `<JSONThreatProtection>` element. Throws an Error fit for the operator. */
export function readApigeePolicy(root: XmlElement): ApigeePolicy {
  if (root.name !== "JSONThreatProtection") throw new Error(`this is a <${root.name}>, not a <JSONThreatProtection>`);
  const settings: ApigeeSettings = {
    name: root.attributes.name?.trim() || undefined,
    enabled: booleanAttribute(root, "enabled"),
    continue_on_error: booleanAttribute(root, "continueOnError"),
  };
  const unknown = Object.keys(root.attributes)
    .filter((name) => !KNOWN_ATTRIBUTE.test(name))
    .map((name) => `the attribute ${name}`);
  const seen = new Set<string>();
  for (const element of root.children) {
    const { name, text, children } = element;
    const limit = Object.hasOwn(LIMIT_ELEMENTS, name) ? LIMIT_ELEMENTS[name as keyof typeof LIMIT_ELEMENTS] : undefined;
    const empty = text === "" && children.length === 0;
    if (!limit && name !== "Source" && name !== "DisplayName") {
      const isBlank = empty && (name === "Properties" || name === "FaultRules");
      if (!isBlank && name !== "Description") unknown.push(`<${name}>`);
      continue;
    }
    if (seen.has(name)) throw new Error(`<${name}> appears twice`);
    seen.add(name);
    if (empty) continue;
    if (limit) settings[limit] = integerOf(element);
    else settings[name === "Source" ? "source" : "display_name"] = text;
  }
  return { settings, unknown };
}
