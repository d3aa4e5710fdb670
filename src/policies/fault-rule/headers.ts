import { isFieldValue, isToken, toByteString } from "../../http/headers.ts";

/** These describe the connection or the framing, which are the gateway's to decide. */
const RESERVED = new Set([
  "connection",
  "content-encoding",
  "content-length",
  "keep-alive",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
]);

/** Why a fault rule cannot have this header, if it cannot. `value` is the template as written. */
export function headerProblem(name: string, value: string): string | undefined {
  const key = name.toLowerCase();
  if (!isToken(name)) return `${JSON.stringify(name)} is not a valid header name`;
  if (RESERVED.has(key)) return `a fault rule cannot set ${name}, which the gateway writes itself`;
  if (!isFieldValue(toByteString(value))) return `the value of ${name} holds a line break or another control character`;
  if (key === "content-type" && value.includes("${"))
    return `${name} cannot hold a variable: it decides how the body is escaped`;
  return undefined;
}
