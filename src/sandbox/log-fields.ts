/** `ctx.log`: a script's fields on its request's access line. */
import type { Exchange } from "../policy/exchange.ts";

/** Of the JSON of all plugins' fields for one request. */
const MOST_CHARACTERS = 4096;

/** Gives what is wrong, if they were not added. A log line is never worth failing a request for. */
export function addLogFields(exchange: Exchange, json: unknown): string | undefined {
  if (exchange.ended) return "ctx.log came after the access line was written: use console.log there";
  if (typeof json !== "string" || !json.startsWith("{")) return 'ctx.log takes an object, such as { tenant: "acme" }';
  const tooLarge = `ctx.log takes ${MOST_CHARACTERS} characters of JSON for a request, so these fields were left out`;
  if (json.length > MOST_CHARACTERS) return tooLarge;
  const { site } = exchange;
  const added = JSON.parse(json, (_, value) => {
    if (typeof value === "string") return site.redact(value);
    if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([name, member]) => [site.redact(name), member]));
  });
  const fields = { ...exchange.logFields, ...added };
  if (JSON.stringify(fields).length > MOST_CHARACTERS) return tooLarge;
  exchange.logFields = fields;
  return undefined;
}
