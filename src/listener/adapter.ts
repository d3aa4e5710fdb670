/** Makes the listener an Elysia adapter. A `Request` would normalise the target, join headers and drop a GET's body. */
import type { ElysiaAdapter } from "elysia/adapter";
import { WebStandardAdapter } from "elysia/adapter/web-standard";
import type { Client, Incoming } from "../pipeline/client.ts";

const ORIGIN = /^https?:\/\/[^/?]*/i;

/** What a route gets as its `request`. */
export class ListenerRequest {
  readonly method: string;
  /** As the client wrote it. Empty if the target has none, as with `*` and `HOST:PORT` (RFC 9112 §3.3). */
  readonly path: string;

  constructor(
    readonly incoming: Incoming,
    readonly client: Client,
  ) {
    const { target } = incoming;
    const start = target.charCodeAt(0) === 47 ? 0 : ORIGIN.exec(target)?.[0].length;
    const query = target.indexOf("?");
    this.method = incoming.method;
    this.path = start === undefined ? "" : target.slice(start, query === -1 ? target.length : query) || "/";
  }
}

/** `send` is given what a route returns. */
export function listenerAdapter<T>(send: (value: T, request: ListenerRequest) => void): ElysiaAdapter {
  const withSet = (value: unknown, _set: unknown, request: unknown): void =>
    send(value as T, request as ListenerRequest);
  return {
    ...WebStandardAdapter,
    name: "sluice",
    isWebStandard: false,
    handler: {
      mapResponse: withSet,
      mapEarlyResponse: withSet,
      mapCompactResponse: (value, request) => send(value as T, request as ListenerRequest),
    },
    composeGeneralHandler: {
      ...WebStandardAdapter.composeGeneralHandler,
      // Elysia compiles its router from source text, in which `r` is the request, `p` its path and `c` the context.
      createContext: () => "const p=r.path,c={request:r,path:p,store,params:undefined,set:{headers:{},status:200}}\n",
    },
  };
}
