/** Percent-encoding of byte strings, for each place where a variable's value may land. */

export function percentEncoded(byte: string): string {
  return `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;
}

function escaper(unsafe: RegExp): (bytes: string) => string {
  const everywhere = new RegExp(unsafe, "g");
  return (bytes) => (unsafe.test(bytes) ? bytes.replace(everywhere, percentEncoded) : bytes);
}

/** For a header value: a decoded `%0D%0A` in `$uri` cannot start a new line. */
export const escapeControls = escaper(/[\0-\x08\n-\x1f\x7f]/);

/** For a decoded path. The same bytes as nginx's NGX_ESCAPE_URI. */
export const escapePath = escaper(/[\0- "#%<>?\\^`{|}\x7f-\xff]/);

/** For a decoded value in a query. The same bytes as nginx's NGX_ESCAPE_ARGS. */
export const escapeArgument = escaper(/[\0- "#%&+;<>?\\^`{|}\x7f-\xff]/);

/** `toLowerCase` would also change the bytes of UTF-8 that are capitals in Latin-1. */
export function lowerAscii(bytes: string): string {
  return bytes.replace(/[A-Z]+/g, (capitals) => capitals.toLowerCase());
}
