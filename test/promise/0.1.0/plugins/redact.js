// Replaces the values of the named fields, at any depth, in JSON replies.
//
//   [[plugin]]
//   script = "redact.js"
//   body = "response"
//   config = { fields = ["password", "card"], replacement = "[redacted]" }
//
// It edits the text. Parsing and writing the JSON again would round numbers such as 64-bit ids.

const JSON_TYPE = /^\s*[\w.+-]+\/(?:[\w.+-]*[+-])?(?:nd)?json\s*(?:[;,]|$)/i;
const STRING = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"`;
const TOKEN = new RegExp(String.raw`${STRING}|[[\]{}]|[^\s"[\]{},:]+`, "g");

/** Finds each key that is one of `fields`, or that has an escape and so might be. */
function keyPattern(/** @type {string[]} */ fields) {
  const plain = fields.map((field) => JSON.stringify(field).replace(/[$()*+.?[\\\]^{|}]/g, "\\$&"));
  const escaped = String.raw`"[^"\\]*(?:\\.[^"\\]*)+"`;
  return new RegExp(String.raw`[{,]\s*(${[...plain, escaped].join("|")})\s*:\s*`, "g");
}

function endOfValue(/** @type {string} */ text, /** @type {number} */ start) {
  let depth = 0;
  TOKEN.lastIndex = start;
  do {
    const token = TOKEN.exec(text)?.[0];
    if (token === undefined) throw new SyntaxError("the reply's JSON ends too early");
    if (token === "{" || token === "[") depth++;
    else if (token === "}" || token === "]") depth--;
  } while (depth > 0);
  return TOKEN.lastIndex;
}

/** @type {RegExp | undefined} */
let keys;

/** @type {Sluice.OnResponse<{ fields: string | string[], replacement?: unknown }>} */
export function onResponse(response, ctx) {
  if (!JSON_TYPE.test(response.headers.get("content-type") ?? "")) return;
  if (ctx.config.fields === undefined) throw new Error("config.fields is missing");
  const fields = [ctx.config.fields].flat();
  const replacement = JSON.stringify(ctx.config.replacement ?? "[redacted]");
  const text = response.text();
  if (text.includes("\0")) throw new SyntaxError("the reply's JSON is not UTF-8");

  const pieces = [];
  let copied = 0;
  keys ??= keyPattern(fields);
  keys.lastIndex = 0;
  for (let key = keys.exec(text); key !== null; key = keys.exec(text)) {
    if (key[1].includes("\\") && !fields.includes(JSON.parse(key[1]))) continue;
    pieces.push(text.slice(copied, keys.lastIndex), replacement);
    copied = endOfValue(text, keys.lastIndex);
    keys.lastIndex = copied;
  }
  if (pieces.length > 0) response.setBody(pieces.join("") + text.slice(copied));
}
