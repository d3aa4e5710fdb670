// Refuses a request unless a header holds the HMAC of its body. The defaults are GitHub's scheme.
// For Shopify: header = "x-shopify-hmac-sha256", prefix = "", encoding = "base64".
//
//   [[plugin]]
//   script = "verify-webhook.js"
//   body = "request"
//   config = { secret = "${env:WEBHOOK_SECRET}" }    # a list accepts any of them, for rotation

/** @typedef {{ secret: string | string[], header?: string, prefix?: string } & Sluice.HmacOptions} Config */

/** @type {Sluice.OnRequest<Config>} */
export function onRequest(request, ctx) {
  const { secret, header = "x-hub-signature-256", prefix = "sha256=", algorithm, encoding } = ctx.config;
  const secrets = [secret].flat();
  if (!secrets.every(Boolean)) throw new Error("config.secret is missing or empty");

  const signature = request.headers.get(header);
  if (signature !== null) {
    const body = request.bytes();
    const expected = secrets.map((key) => prefix + crypto.hmac(key, body, { algorithm, encoding }));
    if (expected.some((valid) => crypto.timingSafeEqual(signature, valid))) return;
  }
  return { status: 401, body: { error: "The signature is missing or wrong" } };
}
