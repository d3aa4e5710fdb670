/** The values of `format` that are checked. None takes more than linear time. */
import type { Format, FormatDefinition } from "ajv";
import { fullFormats } from "ajv-formats/dist/formats.js";

/** The longest email address, and far more than the others need. It also bounds any backtracking. */
const LONGEST = 320;
const SHORT = ["date", "time", "date-time", "duration", "hostname", "ipv4", "ipv6", "uuid"] as const;

const NOT_IN_URI = /[^\w\-.~:/?#[\]@!$&'()*+,;=%]|%(?![0-9a-f]{2})/i;

function short(name: (typeof SHORT)[number]): Format {
  const format = fullFormats[name] as RegExp | ((text: string) => boolean) | FormatDefinition<string>;
  const rule = "validate" in format ? (format.validate as RegExp | ((text: string) => boolean)) : format;
  return (text) => text.length <= LONGEST && (rule instanceof RegExp ? rule.test(text) : rule(text));
}

function signed(bits: number): Format {
  const most = 2 ** (bits - 1);
  return {
    type: "number",
    validate: (value: number) => Number.isInteger(value) && value >= -most && value <= most - 1,
  };
}

const EMAIL_CHARACTERS = /^[\w!#$%&'*+/=?^`{|}~.-]+@[a-zA-Z0-9.-]+$/;

/** The rule of ajv-formats, whose own expression has nested groups and takes as long as parsing a whole body. */
function isEmail(text: string): boolean {
  if (text.length > LONGEST || !EMAIL_CHARACTERS.test(text)) return false;
  const domain = text.slice(text.indexOf("@") + 1);
  if (text.startsWith(".") || text.includes("..") || text.includes(".@")) return false;
  return domain.includes(".") && !/^[.-]|[.-]$|\.-|-\./.test(domain);
}

const isUri = (text: string): boolean => /^[a-z][a-z0-9+.-]*:/i.test(text) && !NOT_IN_URI.test(text);

export const FORMATS: Readonly<Record<string, Format>> = {
  ...Object.fromEntries(SHORT.map((name) => [name, short(name)])),
  email: isEmail,
  uri: isUri,
  url: isUri,
  "uri-reference": (text) => !NOT_IN_URI.test(text),
  byte: (text) => text.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(text),
  int32: signed(32),
  int64: signed(64),
};

/** These say how to show or store a value, and rule none out. */
export const HINTS: readonly unknown[] = ["password", "binary", "float", "double"];
