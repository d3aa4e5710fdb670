import { METHODS } from "node:http";
import { distance } from "./suggest.ts";

/** RFC 9110 section 5.6.2, without `*` and `|`, which an operator writes to mean several methods. */
const TOKEN = /^[A-Z\d!#$%&'+.^_`~-]+$/;
/** In IANA's registry, and close to another method. */
const KNOWN = [...METHODS, "UNCHECKOUT"];
const MEANS_ALL = ["ALL", "ANY"];

function isSlipFor(method: string, known: string): boolean {
  if (Math.abs(method.length - known.length) > 4) return false;
  return distance(method, known) <= (known.length > 5 ? 2 : 1) || (method.length > 2 && known.startsWith(method));
}

/**
 * A method in upper case. Any token can arrive, but a slip for a well-known one is refused, since it would leave its
 * requests to another API. `advice` is the fix for what is no method at all.
 */
export function parseMethod(written: string, advice = 'write one like "GET"'): string {
  const method = written.trim().toUpperCase();
  if (KNOWN.includes(method)) return method;
  if (!TOKEN.test(method) || MEANS_ALL.includes(method)) throw new Error(`"${written}" is not a method: ${advice}`);
  const [meant] = KNOWN.filter((known) => isSlipFor(method, known)).sort(
    (a, b) => distance(method, a) - distance(method, b),
  );
  if (meant) throw new Error(`"${written}" is not a method: did you mean "${meant}"?`);
  return method;
}
