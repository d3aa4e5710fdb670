/** The requests that the demo offers: at least one for each policy and plugin of the example. */
import { createHmac } from "node:crypto";

export interface Stop {
  /** The policy or the plugin at work. */
  readonly topic: string;
  /** What to look for. */
  readonly outcome: string;
  /** For a POSIX shell. */
  readonly command: string;
}

const JSON_TYPE = "-H 'Content-Type: application/json'";
const PARTNER = "-H 'Host: partners.example.com'";
const PARTNER_KEY = "-H 'X-Api-Key: example-acme-key'";
const SUMMARY = String.raw`-o /dev/null -w '%{http_code} after %{time_total}s\n'`;

export function tour(url: string, admin: string, adminToken = ""): Stop[] {
  const signature = createHmac("sha256", "example-webhook-secret").update("paid").digest("hex");
  const token = String.raw`$(curl -sI ${url}/cart -b session=alice | sed -n 's/.*x-csrf-token=\([^;]*\).*/\1/p')`;
  const signedIn = adminToken && ` -H 'Authorization: Bearer ${adminToken}'`;
  const stops: [string, string, string][] = [
    ["upstream", "the echo service shows the request that it got", `curl -i ${url}/`],
    [
      "cors",
      "the gateway answers a preflight",
      `curl -i -X OPTIONS ${url}/orders -H 'Origin: https://app.example.com' -H 'Access-Control-Request-Method: POST'`,
    ],
    ["ip", "403 for a client on the deny list", `curl -i ${url}/ -H 'X-Forwarded-For: 203.0.113.7'`],
    ["ip", "three logins pass, then 503", `curl -s ${SUMMARY} -X POST '${url}/login?try=[1-5]'`],
    [
      "load",
      "searches wait their turn, and the overflow gets 429",
      `curl --no-progress-meter -Z --parallel-immediate ${SUMMARY} '${url}/search?q=[1-7]'`,
    ],
    ["csrf", "403 for a session without its token", `curl -i -X POST ${url}/cart -b session=alice`],
    [
      "csrf",
      "with the token from the cookie, it passes",
      `curl -i -X POST ${url}/cart -b session=alice -H "X-CSRF-Token: ${token}"`,
    ],
    ["auth", "401 without an API key", `curl -i ${url}/v1/stock ${PARTNER}`],
    ["auth", "with one, the upstream gets X-Consumer", `curl -i ${url}/v1/stock ${PARTNER} ${PARTNER_KEY}`],
    [
      "json_threat",
      "400 for an array over the Apigee policy's limit",
      `curl -i ${url}/v1/stock ${PARTNER} ${PARTNER_KEY} ${JSON_TYPE} -d '[1,2,3,4,5,6]'`,
    ],
    [
      "fault_rule",
      "JSON nested too deep, refused in the shop's own format",
      `curl -i ${url}/orders ${JSON_TYPE} -d '[[[[1]]]]'`,
    ],
    ["forward", "308 to HTTPS", `curl -i ${url}/checkout`],
    ["nginx", "a rewrite, a header and an expiry", `curl -i ${url}/catalog/item-42.html`],
    ["plugin headers.js", "hello: world on the request and on the reply", `curl -i ${url}/hello`],
    ["plugin security-headers.js", "headers that protect browsers, on every reply", `curl -I ${url}/`],
    ["plugin redact.js", "the password and the card are kept from the client", `curl -i ${url}/users/7`],
    [
      "plugin verify-webhook.js",
      "a signed body passes; change it for a 401",
      `curl -i ${url}/webhooks/payments -d paid -H 'X-Hub-Signature-256: sha256=${signature}'`,
    ],
    [
      "plugin external-auth.ts",
      "another service names the user",
      `curl -i ${url}/staff -H 'Authorization: Bearer staff'`,
    ],
    ["plugin counter.js", "three coupons a day, then 429", `curl -s ${SUMMARY} '${url}/coupons/[1-4]'`],
    [
      "plugin introspect.ts",
      "an OAuth server names the token's user",
      `curl -i ${url}/account -H 'Authorization: Bearer alice-token'`,
    ],
    [
      "plugin audit.js",
      "the audit service hears of a refund after the reply",
      `curl -s ${SUMMARY} -X POST ${url}/refunds/7; sleep 1; curl -s ${url}/audit`,
    ],
    ["plugin route-tenant.js", "acme has an upstream of its own", `curl -i ${url}/reports ${PARTNER} ${PARTNER_KEY}`],
    [
      "retry",
      "the upstream fails every other request, and no client sees it",
      `curl -s ${SUMMARY} '${url}/prices?[1-3]'`,
    ],
    ["compress", "a long reply in gzip", `curl -s -D - -o /dev/null ${url}/prices -H 'Accept-Encoding: gzip'`],
    ["files", "a page from the gateway's own folder", `curl -i ${url}/help/`],
    [
      "require",
      "403 for a partner who may not order",
      `curl -i ${url}/wholesale/orders ${PARTNER} -H 'X-Api-Key: example-globex-key' ${JSON_TYPE} -d '{}'`,
    ],
    [
      "quota",
      "two reports a day for globex, then 429",
      `curl -s ${SUMMARY} '${url}/reports?[1-3]' ${PARTNER} -H 'X-Api-Key: example-globex-key'`,
    ],
    [
      "openapi",
      "400, naming what breaks the contract",
      `curl -i ${url}/wholesale/orders ${PARTNER} ${PARTNER_KEY} ${JSON_TYPE} -d '{"sku":"hat","count":9}'`,
    ],
    [
      "health",
      "the upstream's state, among the metrics",
      `curl -s ${admin}/metrics${signedIn} | grep upstream_healthy`,
    ],
  ];
  return stops.map(([topic, outcome, command]) => ({ topic, outcome, command }));
}
