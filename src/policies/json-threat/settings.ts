/** The options of `[json_threat]`, and how they combine with an Apigee policy file. */
import type { LoadContext } from "../../policy/policy.ts";
import { choice, filePath, flag, integer, type Options, optional, table, text } from "../../schema/options.ts";
import { type ApigeeSettings, type LimitKey, readApigeePolicy } from "./apigee.ts";
import { type Limits, NO_LIMIT } from "./scanner.ts";
import { parseXml } from "./xml.ts";

export const KEY = "json_threat";

function isLooser(before: unknown, after: unknown): boolean {
  const most = (limit: unknown): number => (typeof limit === "number" && limit >= 0 ? limit : Number.POSITIVE_INFINITY);
  return most(after) > most(before);
}

function limit(description: string) {
  return optional(integer({ weaker: isLooser, description: `${description} Omitted or negative: no limit.` }));
}

export const schema = table(
  {
    container_depth: limit("The deepest nesting of objects and arrays; `[{}]` is 2 deep."),
    array_element_count: limit("The most elements in one array."),
    object_entry_count: limit("The most entries in one object."),
    object_entry_name_length: limit("The longest entry name, in code points after unescaping."),
    string_value_length: limit("The longest string value, in code points after unescaping."),
    duplicate_keys: choice(["allow", "reject"], {
      weaker: (_, after) => after === "allow",
      default: "allow",
      description: "Whether an object may have the same entry name twice.",
    }),
    non_json: choice(["skip", "reject", "scan"], {
      weaker: (before, after) => after === "skip" || before === "reject",
      default: "skip",
      description: "A body whose `Content-Type` is not JSON: let it pass, refuse it with 415, or check it as JSON.",
    }),
    source: text({
      default: "request",
      minLength: 1,
      description: "The message to check: `request`, `response`, or `message` for that of the policy's flow.",
    }),
    flow: optional(
      choice(["request", "response"], {
        description: "Run before the upstream or after it. The default is `response` only when `source` is.",
      }),
    ),
    status: integer({
      weaker: "never",
      default: 500,
      minimum: 400,
      maximum: 599,
      description: "The status of a refusal.",
    }),
    continue_on_error: flag({
      weaker: "on",
      default: false,
      description: "On a failure, set the fault variables and let the message pass.",
    }),
    display_name: optional(
      text({ weaker: "never", description: "A label for people. The log gives it with each refusal." }),
    ),
    file: optional(filePath({ description: "An Apigee `JSONThreatProtection` file. The other keys override it." })),
  },
  { description: "Limits on the structure of JSON bodies, as in Apigee's JSONThreatProtection." },
);

export interface Settings {
  readonly name: string;
  readonly displayName: string | undefined;
  readonly limits: Limits;
  readonly nonJson: "skip" | "reject" | "scan";
  readonly source: string;
  readonly flow: "request" | "response";
  readonly status: number;
  readonly continueOnError: boolean;
}

/** The name in an Apigee file, which is its table's name too. `readFile` reports a file that cannot be read. */
export function nameInFile(file: string, read: (path: string) => string): string | undefined {
  try {
    return readApigeePolicy(parseXml(read(file))).settings.name;
  } catch {
    return file;
  }
}

function readFile(path: string, context: LoadContext): ApigeeSettings {
  const file = path.split(/[\\/]/).at(-1);
  try {
    const { settings, unknown } = readApigeePolicy(parseXml(context.files.text(path)));
    for (const part of unknown) {
      context.error(`${file}: ${part} is not part of a JSONThreatProtection policy`, {
        key: "file",
        hint: "correct its spelling, or remove it",
      });
    }
    return settings;
  } catch (error) {
    context.error(`${file}: ${(error as Error).message}`, { key: "file" });
    return {};
  }
}

/** Undefined if the policy's file turns it off. */
export function resolveSettings(options: Options<typeof schema>, context: LoadContext): Settings | undefined {
  const file = options.file === undefined ? {} : readFile(options.file, context);
  if (file.enabled === false && !context.isSet("enabled")) return undefined;

  const limitOf = (key: LimitKey): number => {
    const value = options[key] ?? file[key] ?? -1;
    return value < 0 ? NO_LIMIT : Math.min(value, NO_LIMIT) | 0;
  };
  const source = context.isSet("source") ? options.source : (file.source ?? options.source);
  return {
    name: context.isSet("name") ? context.name : (file.name ?? KEY),
    displayName: options.display_name ?? file.display_name,
    limits: {
      containerDepth: limitOf("container_depth"),
      arrayElementCount: limitOf("array_element_count"),
      objectEntryCount: limitOf("object_entry_count"),
      objectEntryNameLength: limitOf("object_entry_name_length"),
      stringValueLength: limitOf("string_value_length"),
      uniqueNames: options.duplicate_keys === "reject",
    },
    nonJson: options.non_json,
    source,
    flow: options.flow ?? (source === "response" ? "response" : "request"),
    status: options.status,
    continueOnError: context.isSet("continue_on_error") ? options.continue_on_error : file.continue_on_error === true,
  };
}

/** The keys as they stand once `file` has had its say. */
export function meaningOf({ limits, source, flow, continueOnError }: Settings): Record<string, unknown> {
  const limit = (value: number): number | undefined => (value === NO_LIMIT ? undefined : value);
  return {
    container_depth: limit(limits.containerDepth),
    array_element_count: limit(limits.arrayElementCount),
    object_entry_count: limit(limits.objectEntryCount),
    object_entry_name_length: limit(limits.objectEntryNameLength),
    string_value_length: limit(limits.stringValueLength),
    source,
    flow,
    continue_on_error: continueOnError,
    file: undefined,
  };
}
