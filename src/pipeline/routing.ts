import { NO_ROUTE } from "../policy/faults.ts";
import { Miss, type Route, type Router } from "../router/router.ts";
import type { InboundRequest } from "./ingress.ts";

/** A CORS preflight goes by the method that it asks for. `onlyAt` is the path that the API must have. */
export function findRoute(router: Router, request: InboundRequest, onlyAt: string | undefined): Route | Miss {
  const { host, path, headers, plainPath } = request;
  // Some upstreams ignore a method's case, so `reindex` must not dodge the API for REINDEX.
  const method = request.method.toUpperCase();
  const asked = method === "OPTIONS" && headers.has("origin") && headers.get("access-control-request-method");
  let route = asked ? router.find(host, path, asked.toUpperCase(), plainPath) : undefined;
  if (route === undefined || route instanceof Miss) route = router.find(host, path, method, plainPath);
  if (onlyAt === undefined || route instanceof Miss || route.api.path === onlyAt) return route;
  return new Miss(NO_ROUTE, route.api.endpoint.unrouted);
}
