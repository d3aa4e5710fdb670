/** Listening sockets. */
import { type ListenAddress, showAddress } from "../net/listen.ts";

export interface ListenSocket {
  readonly address: ListenAddress;
  readonly tls: boolean;
  /** A socket that is bound already, by the process that this one replaces. */
  readonly fd?: number | undefined;
}

/** A listener, with the descriptor that bun-types leaves out. */
export type BoundListener = Bun.TCPSocketListener<unknown> & { readonly fd: number };

const BIND_PROBLEMS: Readonly<Record<string, string>> = {
  EADDRINUSE: "the port is taken by another program",
  EACCES: "this user may not use that port",
  EADDRNOTAVAIL: "this machine does not have that address",
  ENOTFOUND: "the name does not resolve",
};

/** Why an address could not be bound, in the operator's words. */
export function bindFailure(address: ListenAddress, error: unknown): Error {
  const { code = "", message } = error as NodeJS.ErrnoException;
  return new Error(`cannot listen on ${showAddress(address)}: ${BIND_PROBLEMS[code] ?? message}`, { cause: error });
}

/** `all` are the gateway's addresses. `options` go to `Bun.listen`. Throws a `bindFailure`. */
export function bind(socket: Omit<ListenSocket, "tls">, all: readonly ListenAddress[], options: object): BoundListener {
  const { address, fd } = socket;
  const { host, port } = address;
  // Alone, `[::]` takes IPv4 too. Beside an IPv4 address on its port it must not.
  const ipv6Only = host === "::" && port !== 0 && all.some((other) => other.port === port && !other.host.includes(":"));
  try {
    const place: object = fd === undefined ? { hostname: host, port, ipv6Only } : { fd };
    return Bun.listen({ ...place, ...options } as Bun.TCPSocketListenOptions) as BoundListener;
  } catch (error) {
    throw bindFailure(address, error);
  }
}

/** Takes a port alone, to learn that it is free, or which one port 0 gives. Throws a `bindFailure`. */
export function probe(address: ListenAddress, all: readonly ListenAddress[]): { port: number; stop(): void } {
  const listener = bind({ address }, all, { exclusive: true, socket: { data() {} } });
  return { port: listener.port, stop: () => listener.stop(true) };
}
