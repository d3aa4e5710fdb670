import type { Socket } from "node:net";
import { normalizeAddress } from "../net/address.ts";
import type { Peer } from "../pipeline/client.ts";

const PEER = Symbol("peer");

/** A connection's addresses, read once for all its requests. Undefined if it has already closed. */
export function peerOf(socket: Socket & { [PEER]?: Peer }, tls: boolean): Peer | undefined {
  const known = socket[PEER];
  if (known !== undefined) return known;
  const address = normalizeAddress((socket.remoteAddress ?? "").replace(/%.*/, ""));
  if (address === undefined) return undefined;
  socket[PEER] = { address, port: socket.remotePort ?? 0, localPort: socket.localPort ?? 0, tls };
  return socket[PEER];
}

/** Closes with a reset where possible: to a client that reads until the close, an orderly one means a whole reply. */
export function reset(socket: Socket): void {
  try {
    socket.resetAndDestroy();
  } catch {
    socket.destroy();
  }
}
