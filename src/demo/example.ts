/** The repository's own gateway folder, embedded as text. */
// The query keeps tsc from checking this plugin, which has other globals, as a part of the gateway.
import externalAuth from "../../plugins/external-auth.ts?text" with { type: "text" };
import headers from "../../plugins/headers.js" with { type: "text" };
import redact from "../../plugins/redact.js" with { type: "text" };
import securityHeaders from "../../plugins/security-headers.js" with { type: "text" };
import verifyWebhook from "../../plugins/verify-webhook.js" with { type: "text" };
import apigee from "../../policies/apigee/JTP-Partners.xml" with { type: "text" };
import gateway from "../../policies/gateway.toml" with { type: "text" };
import partnersCases from "../../policies/partners.test.toml" with { type: "text" };
import partners from "../../policies/partners.toml" with { type: "text" };
import shopCases from "../../policies/shop.test.toml" with { type: "text" };
import shop from "../../policies/shop.toml" with { type: "text" };

export const EXAMPLE: Readonly<Record<string, string>> = {
  "plugins/external-auth.ts": externalAuth,
  "plugins/headers.js": headers,
  "plugins/redact.js": redact,
  "plugins/security-headers.js": securityHeaders,
  "plugins/verify-webhook.js": verifyWebhook,
  "policies/apigee/JTP-Partners.xml": apigee,
  "policies/gateway.toml": gateway,
  "policies/partners.test.toml": partnersCases,
  "policies/partners.toml": partners,
  "policies/shop.test.toml": shopCases,
  "policies/shop.toml": shop,
};

/** The addresses of the shop and of the staff's login service, which the echo service stands in for. */
export const EXAMPLE_SERVICES = /127\.0\.0\.1:300[01]\b/g;
