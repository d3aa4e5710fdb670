/** Keeps the credentials that a stage sets out of an explanation. Whoever asks for one may not be meant to have them. */
import { MASK } from "../config/diagnostics/secrets.ts";
import { cookiePairs } from "../http/cookies.ts";
import type { HeaderList } from "../http/headers.ts";

const CREDENTIAL =
  /authorization|cookie|token|secret|passw|(?<!allow-)credential|signature|assertion|(?:^|[-_]|api)(?:key|auth|jwt)$/;
const SCHEME = /^(?:basic|bearer|digest|negotiate|ntlm) /i;

/** A header's value as it may be shown. What the asker sent, in `received`, is no secret from them. */
export function shownValue(name: string, value: string, received: HeaderList): string {
  const key = name.toLowerCase();
  if (!CREDENTIAL.test(key) || value === "" || received.values.includes(value)) return value;
  if (key === "set-cookie") return value.replace(/^([^=;]*=)?[^;]+/, (pair, start = "") => maskPair(pair, start));
  if (key !== "cookie") return `${SCHEME.exec(value)?.[0] ?? ""}${MASK}`;
  const sent = new Set(cookiePairs(received.get("cookie")).map((pair) => pair.join("=")));
  return value.replace(/([^=;\s]*=)?[^;\s][^;]*/g, (pair, start = "") =>
    sent.has(pair) ? pair : maskPair(pair, start),
  );
}

/** An empty value, which removes a cookie, hides nothing. */
function maskPair(pair: string, start: string): string {
  return start === "" && pair.endsWith("=") ? pair : start + MASK;
}
