import { Elysia } from "elysia";
import type { Client, Incoming } from "../pipeline/client.ts";
import { Fault } from "../policy/fault.ts";
import { answer, type Reply } from "../policy/reply.ts";
import { ListenerRequest, listenerAdapter } from "./adapter.ts";

export type Handler = (incoming: Incoming, client: Client) => void;

/** A route returns the gateway's own answer, or this to leave the request to the APIs. */
const TO_THE_APIS = Symbol("to the APIs");
type Outcome = Fault | Reply | typeof TO_THE_APIS;

const NO_TUNNELS = new Fault("MethodNotAllowed", 405, "The gateway is not a forward proxy", {
  headers: [["Allow", "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS"]],
});

/** The Elysia app of the proxy's ports. Its answers go through `pipeline` too, to be screened, shaped and logged. */
export function createApp(pipeline: Handler): Handler {
  const adapter = listenerAdapter<Outcome>((outcome, { incoming, client }) => {
    try {
      pipeline(outcome === TO_THE_APIS ? incoming : { ...incoming, answer: outcome }, client);
    } catch (error) {
      client.abort();
      reportError(error);
    }
  });
  const raw = { parse: "none" } as const;
  const app = new Elysia({ adapter, strictPath: true })
    // `OPTIONS *` asks about the server as a whole (RFC 9110 §9.3.7).
    .options("", (): Outcome => answer(200), raw)
    .connect("", (): Outcome => NO_TUNNELS, raw)
    .connect("/*", (): Outcome => NO_TUNNELS, raw)
    .all("", (): Outcome => TO_THE_APIS, raw)
    .all("/*", (): Outcome => TO_THE_APIS, raw);
  // Its routes are looked up by method in a plain object, and `constructor` is a method like any other.
  Object.setPrototypeOf(app.router.http.root, null);
  const { fetch } = app;
  return (incoming, client) => {
    fetch(new ListenerRequest(incoming, client) as unknown as Request);
  };
}
