/** The plain listener, and what it shares with the TLS one. */

import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerOptions, type ServerResponse } from "node:http";
import type { AddressInfo, Server as NetServer, Socket } from "node:net";
import type { GatewaySettings } from "../config/snapshot.ts";
import { HeaderList, LARGEST_HEAD } from "../http/headers.ts";
import type { ListenAddress } from "../net/listen.ts";
import { showAddress } from "../net/listen.ts";
import type { Incoming, Peer } from "../pipeline/client.ts";
import { addToBatch } from "../runtime/batch.ts";
import type { Handler } from "./app.ts";
import { Http1Client, type ListenerState } from "./client-http1.ts";
import { peerOf } from "./client-peer.ts";
import { UpgradeClient } from "./client-upgrade.ts";

/** nginx's default, and above the 60 s of most load balancers, which must be the side that closes. */
const KEEP_ALIVE_MS = 75_000;
const BACKLOG = 4096;
const MOST_PIPELINED = 256;

export interface Listener {
  readonly server: NetServer;
  /** Applies what may change in a reload. */
  configure(settings: GatewaySettings): void;
  /** Stops accepting, and closes each connection once it is idle. */
  close(): void;
  closeAllConnections(): void;
}

/** Any other upgrade, h2c above all, would carry requests past the policies; it is served as a plain request. */
function isWebSocketHandshake({ method, httpVersion, headers }: IncomingMessage): boolean {
  const hasBody = headers["transfer-encoding"] !== undefined || (headers["content-length"] ?? "0") !== "0";
  return method === "GET" && httpVersion === "1.1" && headers.upgrade?.toLowerCase() === "websocket" && !hasBody;
}

export function http1Options({ headerTimeout }: GatewaySettings): ServerOptions {
  return {
    maxHeaderSize: LARGEST_HEAD,
    keepAliveTimeout: KEEP_ALIVE_MS,
    headersTimeout: Math.ceil(headerTimeout),
    // The pipeline times the body by its gaps, and refuses a missing Host as a fault.
    requestTimeout: 0,
    requireHostHeader: false,
    connectionsCheckingInterval: Math.ceil(Math.min(Math.max(headerTimeout / 10, 25), 1000)),
    optimizeEmptyRequests: true,
    shouldUpgradeCallback: isWebSocketHandshake,
  } as ServerOptions;
}

function incomingOf(request: IncomingMessage, peer: Peer, upgrade: boolean): Incoming {
  return {
    method: request.method as string,
    target: request.url as string,
    version: request.httpVersion === "1.1" ? "1.1" : "1.0",
    headers: HeaderList.fromRaw(request.rawHeaders),
    unannouncedBody: false,
    upgrade,
    peer,
  };
}

/** How many requests wait on each connection. */
const pipelined = new WeakMap<Socket, number>();

/**
 * `node:http` starts pipelined requests at once. Like nginx, Sluice takes them one at a time: so they reach the upstream
 * in order, one connection cannot open thousands, and nothing behind a malformed request is ever forwarded.
 */
function awaitTurn({ socket }: IncomingMessage, response: ServerResponse, start: () => void): void {
  const waiting = (pipelined.get(socket) ?? 0) + 1;
  if (waiting > MOST_PIPELINED) return void socket.destroy();
  pipelined.set(socket, waiting);
  response.once("socket", () => {
    pipelined.set(socket, (pipelined.get(socket) ?? 1) - 1);
    setImmediate(() => socket.destroyed || start());
  });
}

/** Sends a server's HTTP/1.x requests to `handler`. */
export function serveHttp1(server: NetServer, tls: boolean, handler: Handler, state: ListenerState): void {
  const accept = (request: IncomingMessage, response: ServerResponse, awaitsContinue: boolean): void => {
    if (response.socket === null) return awaitTurn(request, response, () => accept(request, response, awaitsContinue));
    const peer = peerOf(request.socket, tls);
    if (peer === undefined) return void request.socket.destroy();
    const incoming = incomingOf(request, peer, false);
    const hasBody = incoming.headers.has("content-length") || incoming.headers.has("transfer-encoding");
    const client = new Http1Client(request, response, state, awaitsContinue, hasBody);
    addToBatch({ runBatched: () => response.destroyed || request.socket.destroyed || handler(incoming, client) });
  };
  server.on("request", (request: IncomingMessage, response: ServerResponse) => accept(request, response, false));
  server.on("checkContinue", (request: IncomingMessage, response: ServerResponse) => accept(request, response, true));
  const upgrade = (
    request: IncomingMessage,
    socket: Socket & { _httpMessage?: ServerResponse },
    early: Buffer,
  ): void => {
    // A handshake can be pipelined too, and `_httpMessage` is the only sign of a reply that is still under way.
    const before = socket._httpMessage;
    if (before) return void before.once("close", () => setImmediate(upgrade, request, socket, early));
    const peer = socket.writable ? peerOf(socket, tls) : undefined;
    if (peer === undefined) socket.destroySoon();
    else handler(incomingOf(request, peer, true), new UpgradeClient(socket, early));
  };
  server.on("upgrade", (request: IncomingMessage, socket: Socket, early: Buffer) => {
    socket.on("error", () => socket.destroy());
    upgrade(request, socket, early);
  });
}

export function createPlainListener(settings: GatewaySettings, handler: Handler, state: ListenerState): Listener {
  const server: Server = createServer(http1Options(settings));
  serveHttp1(server, false, handler, state);
  // `node:http` forgets a connection once it is upgraded.
  const upgraded = new Set<Socket>();
  server.on("upgrade", (_request: IncomingMessage, socket: Socket) => {
    upgraded.add(socket.on("close", () => upgraded.delete(socket)));
  });
  return {
    server,
    configure({ headerTimeout }) {
      server.headersTimeout = Math.ceil(headerTimeout);
    },
    close: () => server.close(),
    closeAllConnections() {
      server.closeAllConnections();
      for (const socket of upgraded) socket.destroy();
    },
  };
}

const BIND_PROBLEMS: Readonly<Record<string, string>> = {
  EADDRINUSE: "the port is taken by another program",
  EACCES: "this user may not use that port",
  EADDRNOTAVAIL: "this machine does not have that address",
  ENOTFOUND: "the name does not resolve",
};

/** Why an address could not be bound, in the operator's words. */
export function bindFailure(address: ListenAddress, error: unknown): Error {
  const { code = "", message } = error as NodeJS.ErrnoException;
  return new Error(`cannot listen on ${showAddress(address)}: ${BIND_PROBLEMS[code] ?? message}`);
}

/** Returns the address with the port that was given. Rejects with a `bindFailure`. */
export async function bind({ server }: Listener, address: ListenAddress, reusePort: boolean): Promise<ListenAddress> {
  try {
    await once(server.listen({ ...address, reusePort, backlog: BACKLOG }), "listening");
  } catch (error) {
    throw bindFailure(address, error);
  }
  return { host: address.host, port: (server.address() as AddressInfo).port };
}
