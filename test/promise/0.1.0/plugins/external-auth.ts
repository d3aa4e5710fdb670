// Asks another service whether a request may pass, as nginx's auth_request does. A 2xx lets it through.
//
//   [[plugin]]
//   script = "external-auth.ts"
//   config = { url = "http://auth.internal:8080/check", copy_headers = ["x-user"] }
//   allow = { net = ["auth.internal:8080"] }

interface Config {
  url: string;
  /** The client's headers that the service gets. */
  send_headers?: string[];
  /** The service's headers that the upstream gets. A client can never supply them. */
  copy_headers?: string[];
}

export const onRequest: Sluice.OnRequest<Config> = async (request, ctx) => {
  const { url, send_headers = ["authorization", "cookie"], copy_headers = [] } = ctx.config;
  const verdict = await fetch(url, {
    redirect: "manual",
    headers: {
      ...Object.fromEntries(send_headers.map((name) => [name, request.headers.get(name)])),
      "x-forwarded-method": request.method,
      "x-forwarded-host": request.host,
      "x-forwarded-uri": request.query.size > 0 ? `${request.path}?${request.query}` : request.path,
      "x-forwarded-for": ctx.clientIp,
    },
  });
  if (verdict.status >= 500) throw new Error(`the authorisation service answered ${verdict.status}`);
  // A refusal, or a redirect to a login page, goes to the client as it is.
  if (!verdict.ok) return verdict;

  for (const name of copy_headers) {
    // Many servers read "x_user" as "x-user".
    const spelling = (header: string): string => header.toLowerCase().replaceAll("_", "-");
    for (const sent of request.headers.keys()) if (spelling(sent) === spelling(name)) request.headers.delete(sent);
    const value = verdict.headers.get(name);
    if (value !== null) request.headers.set(name, value);
  }
};
