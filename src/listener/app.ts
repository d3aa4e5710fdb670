import { Elysia } from "elysia";
import type { Client, Incoming } from "../pipeline/client.ts";

export type Handler = (incoming: Incoming, client: Client) => void;

/**
 * What Elysia sees of a request. A real `Request` would normalise the target, join headers and drop a GET's body, so
 * the proxy route works on the raw message instead, and the pipeline's router reads the path.
 */
class RawRequest {
  readonly url = "http://gateway/";

  constructor(
    readonly method: string,
    readonly incoming: Incoming,
    readonly client: Client,
  ) {}
}

/** The reply streams through the client, so Elysia's own is never sent. */
const STREAMED = new Response(null);

/** The Elysia app that every proxied request enters through, as a handler for the listeners. */
export function createApp(proxy: Handler): Handler {
  const app = new Elysia()
    .onError(({ request, error }) => {
      (request as unknown as RawRequest).client.abort();
      reportError(error);
      return STREAMED;
    })
    .all(
      "/*",
      ({ request }) => {
        const { incoming, client } = request as unknown as RawRequest;
        proxy(incoming, client);
        return STREAMED;
      },
      { parse: "none" },
    )
    .compile();
  const { fetch } = app;
  return (incoming, client) => {
    fetch(new RawRequest(incoming.method, incoming, client) as unknown as Request);
  };
}
