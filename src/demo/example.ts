/**
 * The repository's own gateway folder, embedded as text. A query keeps tsc from taking a file for a part of the gateway:
 * plugins have other globals.
 */

import audit from "../../plugins/audit.js" with { type: "text" };
import counter from "../../plugins/counter.js" with { type: "text" };
import externalAuth from "../../plugins/external-auth.ts?text" with { type: "text" };
import headers from "../../plugins/headers.js" with { type: "text" };
import introspect from "../../plugins/introspect.ts?text" with { type: "text" };
import redact from "../../plugins/redact.js" with { type: "text" };
import routeTenant from "../../plugins/route-tenant.js" with { type: "text" };
import securityHeaders from "../../plugins/security-headers.js" with { type: "text" };
import verifyWebhook from "../../plugins/verify-webhook.js" with { type: "text" };
import apigee from "../../policies/apigee/JTP-Partners.xml" with { type: "text" };
import gateway from "../../policies/gateway.toml" with { type: "text" };
import help from "../../policies/help/index.html?text" with { type: "text" };
import partnersCases from "../../policies/partners.test.toml" with { type: "text" };
import partners from "../../policies/partners.toml" with { type: "text" };
import shopCases from "../../policies/shop.test.toml" with { type: "text" };
import shop from "../../policies/shop.toml" with { type: "text" };
import wholesale from "../../policies/wholesale.yaml" with { type: "text" };

export const EXAMPLE: Readonly<Record<string, string>> = {
  "plugins/audit.js": audit,
  "plugins/counter.js": counter,
  "plugins/external-auth.ts": externalAuth,
  "plugins/headers.js": headers,
  "plugins/introspect.ts": introspect,
  "plugins/redact.js": redact,
  "plugins/route-tenant.js": routeTenant,
  "plugins/security-headers.js": securityHeaders,
  "plugins/verify-webhook.js": verifyWebhook,
  "policies/apigee/JTP-Partners.xml": apigee,
  "policies/gateway.toml": gateway,
  "policies/help/index.html": help,
  "policies/partners.test.toml": partnersCases,
  "policies/partners.toml": partners,
  "policies/shop.test.toml": shopCases,
  "policies/shop.toml": shop,
  "policies/wholesale.yaml": wholesale,
};

/** The addresses of the shop and of the services beside it, which the echo service stands in for. */
export const EXAMPLE_SERVICES = /127\.0\.0\.1:300[01]\b/g;
