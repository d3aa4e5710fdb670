/** Which sockets the workers listen on: inherited ones, or new ones on ports that were found free. */

import fs from "node:fs";
import type { GatewaySettings } from "../config/snapshot.ts";
import { type ListenSocket, probe } from "../listener/bind.ts";
import { type ListenAddress, showAddress } from "../net/listen.ts";
import type { BoundAddresses } from "./workers.ts";

/** A predecessor that has just been told to stop needs a moment to let go. */
const PATIENCE_MS = 1000;
const RETRY_MS = 100;

/** A port as it passes from one process to the next. */
export interface OpenPort {
  /** The address as the files have it, where the port may be 0. The admin listener's has `admin ` before it. */
  readonly name: string;
  readonly address: ListenAddress;
  /** Its listening sockets. A port that was only claimed has none yet. */
  readonly fds: readonly number[];
}

export interface Port extends OpenPort {
  readonly tls: boolean;
}

/** A socket that a worker listens on. */
export interface OpenSocket {
  readonly address: ListenAddress;
  readonly fd: number;
}

/** Removes the port from `inherited`, so that what remains there at the end is no longer wanted. */
export function takePort(inherited: OpenPort[], name: string): OpenPort | undefined {
  const index = inherited.findIndex((port) => port.name === name);
  return index === -1 ? undefined : inherited.splice(index, 1)[0];
}

/**
 * Checks that every port which is not inherited is free, and picks one for each port 0. Workers bind with SO_REUSEPORT,
 * which would quietly join another gateway on the same port, so one that may be taken is bound once without it first.
 */
export function claimPorts(settings: GatewaySettings, inherited: OpenPort[] = []): Promise<Port[]> {
  const wanted = [false, true].flatMap((tls) =>
    ((tls ? settings.tls?.listen : settings.listen) ?? []).map((address) => {
      const name = showAddress(address);
      return { name, address, fds: [], ...takePort(inherited, name), tls };
    }),
  );
  const all = wanted.map(({ address }) => address);
  return whileTaken(() => {
    using probes = new DisposableStack();
    const inUse = listeningPorts();
    return wanted.map((port) => {
      // A client that reached a probe would take the gateway to be up, and then find the port closed again.
      const isFree = port.address.port !== 0 && inUse?.has(port.address.port) === false;
      if (isFree || port.fds.length > 0) return port;
      const bound = probes.adopt(probe(port.address, all), (held) => held.stop());
      return { ...port, address: { host: port.address.host, port: bound.port } };
    });
  });
}

/** The TCP ports that anything listens on, at any address. Undefined where the system does not say. */
function listeningPorts(): Set<number> | undefined {
  try {
    const tables = ["/proc/net/tcp", ...["/proc/net/tcp6"].filter((file) => fs.existsSync(file))];
    const rows = tables.flatMap((file) => [...fs.readFileSync(file, "latin1").matchAll(/:(\w{4}) \w+:0000 0A /g)]);
    return new Set(rows.map(([, port = ""]) => Number.parseInt(port, 16)));
  } catch {
    return undefined;
  }
}

/** Repeats `bind` for a moment, for as long as it finds its port taken. */
export async function whileTaken<T>(bind: () => T | Promise<T>, onTaken?: () => void): Promise<T> {
  for (let waited = 0; ; waited += RETRY_MS) {
    try {
      return await bind();
    } catch (error) {
      const { code } = ((error as Error).cause ?? {}) as NodeJS.ErrnoException;
      if (code !== "EADDRINUSE" || waited >= PATIENCE_MS) throw error;
    }
    onTaken?.();
    await Bun.sleep(RETRY_MS);
  }
}

/** Inherited sockets are dealt out, since each has a backlog that someone must serve. Whoever gets none binds one. */
export function socketsFor(ports: readonly Port[], worker: number, workers: number): ListenSocket[] {
  return ports.flatMap(({ address, tls, fds }) => {
    const own = fds.filter((_, index) => index % workers === worker);
    return own.length === 0 ? [{ address, tls }] : own.map((fd) => ({ address, tls, fd }));
  });
}

/** The ports, each with those of `sockets` that listen on it. */
export function withSockets(ports: readonly Port[], sockets: readonly OpenSocket[]): Port[] {
  return ports.map((port) => {
    const own = sockets.filter(({ address }) => showAddress(address) === showAddress(port.address));
    return { ...port, fds: own.map(({ fd }) => fd) };
  });
}

export function addressesOf(ports: readonly Port[]): BoundAddresses {
  const of = (tls: boolean) => ports.filter((port) => port.tls === tls).map(({ address }) => address);
  return { plain: of(false), tls: of(true) };
}

export function withAddresses(settings: GatewaySettings, { plain, tls }: BoundAddresses): GatewaySettings {
  return { ...settings, listen: plain, tls: settings.tls && { ...settings.tls, listen: tls } };
}
