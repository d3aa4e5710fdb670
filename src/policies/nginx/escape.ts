/** Percent-encoding of byte strings, for each place where a variable's value may land. */

function escaper(unsafe: RegExp): (bytes: string) => string {
  const encode = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;
  const everywhere = new RegExp(unsafe, "g");
  return (bytes) => (unsafe.test(bytes) ? bytes.replace(everywhere, encode) : bytes);
}

/** For a header value: a decoded `%0D%0A` in `$uri` cannot start a new line. */
export const escapeControls = escaper(/[\0-\x08\n-\x1f\x7f]/);

/** For a decoded path. The same bytes as nginx's NGX_ESCAPE_URI. */
export const escapePath = escaper(/[\0- "#%<>?\\^`{|}\x7f-\xff]/);

/** For a decoded value in a query. The same bytes as nginx's NGX_ESCAPE_ARGS. */
export const escapeArgument = escaper(/[\0- "#%&+;<>?\\^`{|}\x7f-\xff]/);
