import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { HOST } from "../../process.ts";

/** The overloaded gateway's upstreams, which `Ports` describes, and a token for the keys that the healthy one publishes. */
export async function startUpstreams() {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const keys = [await exportJWK(publicKey)];
  const claims = new SignJWT({ sub: "soak", aud: "soak" }).setProtectedHeader({ alg: "ES256" });
  const token = await claims.setExpirationTime("1h").sign(privateKey);

  // They close idle connections, so that the gateway's pools can empty.
  const serve = (fetch: (request: Request) => Response | Promise<Response>) =>
    Bun.serve({ hostname: HOST, port: 0, idleTimeout: 8, fetch });
  const healthy = serve(({ url }) => (url.includes("/keys") ? Response.json({ keys }) : new Response("ok")));
  const slow = serve(() => Bun.sleep(1000).then(() => new Response("done")));
  const held = new Set<Bun.Socket>();
  const stalled = Bun.listen({
    hostname: HOST,
    port: 0,
    socket: {
      open: (socket) => void held.add(socket),
      data: (socket) => socket.pause(),
      close: (socket) => void held.delete(socket),
    },
  });
  return {
    ports: { healthy: healthy.port as number, slow: slow.port as number, stalled: stalled.port },
    token,
    /** Closes our end of the stalled connections. The gateway must already have let go of its own. */
    release(): void {
      for (const socket of held) socket.terminate();
    },
    [Symbol.dispose](): void {
      for (const server of [healthy, slow, stalled]) void server.stop(true);
    },
  };
}
