const NEEDS_ESCAPING = /[^\x20\x21\x23-\x5b\x5d-\x7e]/;
// JSON lets these through, but terminals obey them, or log viewers break lines or reorder text at them.
const UNPRINTABLE = /[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;

/** Spells out the characters that would act on a terminal or start a new line. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** The inside of a JSON string. */
export function escapeText(text: string): string {
  return NEEDS_ESCAPING.test(text) ? printable(JSON.stringify(text).slice(1, -1)) : text;
}

/** The inside of a JSON string, for bytes from the wire. Those outside ASCII are percent-encoded, so none is lost. */
export function escapeBytes(bytes: string): string {
  if (!NEEDS_ESCAPING.test(bytes)) return bytes;
  return escapeText(bytes.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`));
}
