// Adds the usual protective headers to every reply that does not already have them. The defaults suit an API.
// In `config`, a string changes or adds a header and false leaves one out.
//
//   [[plugin]]
//   script = "security-headers.js"
//   config = { x-frame-options = "SAMEORIGIN", content-security-policy = false }

const HSTS = "strict-transport-security";

const DEFAULTS = {
  "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
  "referrer-policy": "no-referrer",
  [HSTS]: "max-age=31536000",
  "x-content-type-options": "nosniff",
  "x-frame-options": "DENY",
};

/** @type {Map<string, string | false> | undefined} */
let wanted;

/** @type {Sluice.OnResponse<Record<string, string | false>>} */
export function onResponse({ headers }, ctx) {
  wanted ??= new Map(
    Object.entries({ ...DEFAULTS, ...ctx.config }).map(([name, value]) => [name.toLowerCase(), value]),
  );
  for (const [name, value] of wanted) {
    // RFC 6797 §7.2: never over plain HTTP.
    if (name === HSTS && ctx.variable("request.scheme") !== "https") continue;
    if (value !== false && !headers.has(name)) headers.set(name, value);
  }
}
