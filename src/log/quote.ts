const HIGH_BYTE = /[\x7f-\xff]/;
// JSON lets these through, but terminals obey them, or log viewers break lines or reorder text at them.
const UNPRINTABLE = /[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;

/** Spells out the characters that would act on a terminal or start a new line. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** A JSON string that is safe on a terminal. */
export function quote(text: string): string {
  return printable(JSON.stringify(text));
}

/** For bytes from the wire, which need not be text in any encoding. */
export function percentEncodeHighBytes(bytes: string): string {
  if (!HIGH_BYTE.test(bytes)) return bytes;
  return bytes.replace(/[\x7f-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}
