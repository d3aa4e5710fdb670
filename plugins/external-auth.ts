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

interface State {
  /** The service may renew a session while it lets the request pass. */
  cookies: string[];
}

export const onRequest: Sluice.OnRequest<Config, State> = async (request, ctx) => {
  const { url, send_headers = ["authorization", "cookie"], copy_headers = [] } = ctx.config;
  // As the client wrote it: `new URL` would tidy it, and earlier policies may have changed `request.path`.
  const [, proto, host, uri] = /^(\w+):\/\/([^/]*)(.*)$/s.exec(request.url) ?? [];
  const verdict = await fetch(url, {
    redirect: "manual",
    headers: {
      ...Object.fromEntries(send_headers.map((name) => [name, request.headers.get(name)])),
      "x-forwarded-method": request.method,
      "x-forwarded-proto": proto,
      "x-forwarded-host": host,
      "x-forwarded-uri": uri,
      "x-forwarded-for": ctx.clientIp,
    },
  });
  if (verdict.status >= 500) throw new Error(`the authorisation service answered ${verdict.status}`);
  // A refusal, or a redirect to a login page, goes to the client as it is.
  if (!verdict.ok) return verdict;
  ctx.state.cookies = verdict.headers.getSetCookie();

  for (const name of copy_headers) {
    // Many servers read "x_user" as "x-user".
    const spelling = (header: string): string => header.toLowerCase().replaceAll("_", "-");
    for (const sent of request.headers.keys()) if (spelling(sent) === spelling(name)) request.headers.delete(sent);
    const value = verdict.headers.get(name);
    if (value !== null) request.headers.set(name, value);
  }
};

export const onResponse: Sluice.OnResponse<Config, State> = (response, ctx) => {
  for (const cookie of ctx.state.cookies ?? []) response.headers.append("set-cookie", cookie);
};
