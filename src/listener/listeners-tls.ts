/** The TLS listener: certificates by SNI, and HTTP/1.1 or HTTP/2 by ALPN. */
import {
  constants,
  createSecureServer,
  type IncomingHttpHeaders,
  type SecureServerOptions,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from "node:http2";
import type { Socket } from "node:net";
import { createSecureContext, type SecureContext } from "node:tls";
import type { Certificate, GatewaySettings } from "../config/snapshot.ts";
import { isToken, LARGEST_HEAD } from "../http/headers.ts";
import type { Handler } from "./app.ts";
import type { ListenerState } from "./client-http1.ts";
import { Http2Client, readFields } from "./client-http2.ts";
import { peerOf } from "./client-peer.ts";
import { http1Options, type Listener, serveHttp1 } from "./listeners.ts";

const MOST_STREAMS = 128;
const MOST_FIELDS = 256;
const TLS_VERSION = { minVersion: "TLSv1.2" } as const;

/** By DNS name or wildcard; the first certificate that has a name keeps it, and is the default under "". */
function contextsByName(certificates: readonly Certificate[]): Map<string, SecureContext> {
  const contexts = new Map<string, SecureContext>();
  for (const { cert, key, names } of certificates) {
    const context = createSecureContext({ cert, key, ...TLS_VERSION });
    for (const name of ["", ...names]) if (!contexts.has(name)) contexts.set(name, context);
  }
  return contexts;
}

function serveHttp2(session: ServerHttp2Session, handler: Handler, headerTimeout: () => number): void {
  const peer = peerOf(session.socket as Socket, true);
  if (peer === undefined) return session.destroy();
  // A head that trickles in is not yet a stream, so a session without streams is what `header_timeout` bounds.
  let streams = 0;
  let idle: ReturnType<typeof setTimeout> | undefined;
  const becomeIdle = (): void => {
    if (!session.destroyed) idle = setTimeout(() => session.destroy(), Math.min(headerTimeout(), 2 ** 31 - 1)).unref();
  };
  becomeIdle();
  session.on("close", () => clearTimeout(idle));
  session.on("stream", (stream: ServerHttp2Stream, fields: IncomingHttpHeaders, _flags: number, raw: string[]) => {
    if (streams++ === 0) clearTimeout(idle);
    stream.on("error", () => {}).on("close", () => --streams === 0 && becomeIdle());
    const { ":method": method = "", ":path": target = "" } = fields;
    const headers = readFields(raw);
    // Some upstreams would read `post` as POST, after it was routed as another method.
    if (headers === undefined || !isToken(method) || /[a-z]/.test(method) || method === "CONNECT") {
      return stream.close(constants.NGHTTP2_PROTOCOL_ERROR);
    }
    if (raw.reduce((bytes, text) => bytes + text.length + 2, 0) > LARGEST_HEAD) {
      return stream.respond({ ":status": 431 }, { endStream: true });
    }
    const unannouncedBody = !stream.endAfterHeaders;
    const client = new Http2Client(stream, headers.get("expect")?.toLowerCase() === "100-continue");
    handler({ method, target, version: "2.0", headers, unannouncedBody, upgrade: false, peer }, client);
  });
}

export function createTlsListener(initial: GatewaySettings, handler: Handler, state: ListenerState): Listener {
  let settings = initial;
  let contexts = contextsByName(initial.tls?.certificates ?? []);
  const [first] = initial.tls?.certificates ?? [];
  const sockets = new Set<Socket>();
  const sessions = new Set<ServerHttp2Session>();
  const server = createSecureServer({
    cert: first?.cert,
    key: first?.key,
    ...TLS_VERSION,
    allowHTTP1: true,
    noDelay: true,
    http1Options: http1Options(initial),
    handshakeTimeout: Math.min(Math.ceil(initial.headerTimeout), 2 ** 31 - 1),
    // Above the limit, so that a head just over it gets a 431 rather than a reset.
    settings: { maxConcurrentStreams: MOST_STREAMS, maxHeaderListSize: 2 * LARGEST_HEAD },
    maxHeaderListPairs: MOST_FIELDS,
    // In MB: room for every stream to have a slice of its reply waiting.
    maxSessionMemory: 64,
    strictSingleValueFields: false,
    SNICallback(serverName, done) {
      const name = serverName.toLowerCase();
      done(null, contexts.get(name) ?? contexts.get(name.replace(/^[^.]*/, "*")) ?? contexts.get(""));
    },
  } as SecureServerOptions);
  serveHttp1(server, true, handler, state);
  // Listening for `request` made `node:http2` wrap every stream in its compatibility layer.
  server.removeAllListeners("stream");
  server.on("secureConnection", (socket: Socket) => {
    sockets.add(socket.on("close", () => sockets.delete(socket)));
  });
  server.on("session", (session) => {
    sessions.add(session.on("close", () => sessions.delete(session)));
    serveHttp2(session, handler, () => settings.headerTimeout);
  });
  return {
    server,
    configure(next) {
      const [fallback] = next.tls?.certificates ?? [];
      // New contexts also end the clients' resumable sessions, so they are made only for new certificates.
      if (next.tls && fallback && !Bun.deepEquals(next.tls.certificates, settings.tls?.certificates)) {
        contexts = contextsByName(next.tls.certificates);
        server.setSecureContext({ cert: fallback.cert, key: fallback.key, ...TLS_VERSION });
      }
      settings = next;
      Object.assign(server, { headersTimeout: Math.ceil(next.headerTimeout) });
    },
    close() {
      server.close();
      for (const session of sessions) session.close();
    },
    closeAllConnections() {
      for (const session of sessions) session.destroy();
      for (const socket of sockets) socket.destroy();
    },
  };
}
