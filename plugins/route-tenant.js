// Sends each tenant's requests to that tenant's own upstream. The tenant is the consumer that [auth] recognised, or with
// config.claim, that claim of its token. Tenants that are not listed go to the API's upstream.
//
//   [[plugin]]
//   script = "route-tenant.js"
//   config.upstreams = { acme = "http://acme.internal:3000" }
//   allow = { upstreams = ["http://acme.internal:3000"] }

/** @type {Sluice.OnRequest<{ upstreams: Record<string, string>, claim?: string }>} */
export function onRequest(request, ctx) {
  const { upstreams, claim } = ctx.config;
  const tenant = claim === undefined ? ctx.consumer : ctx.claims?.[claim];
  if (typeof tenant !== "string") return { status: 403, body: { error: "The request names no tenant" } };
  ctx.log({ tenant });
  if (Object.hasOwn(upstreams, tenant)) request.upstream = upstreams[tenant];
}
