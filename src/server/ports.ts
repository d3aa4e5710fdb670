import { showAddress } from "../config/listen.ts";
import type { GatewaySettings, ListenAddress } from "../config/snapshot.ts";
import type { BoundAddresses } from "./workers.ts";

const CAUSES: Record<string, string> = {
  EADDRINUSE: "the port is taken by another program",
  EADDRNOTAVAIL: "this machine has no such address",
  EACCES: "permission denied",
};

/**
 * Checks that every port is free, and picks one for each port 0. Workers bind with SO_REUSEPORT, which would quietly
 * join another gateway on the same port, so each is bound once without it first.
 */
export function claimPorts(settings: GatewaySettings): BoundAddresses {
  const probes: Bun.TCPSocketListener[] = [];
  const claim = ({ host, port }: ListenAddress): ListenAddress => {
    try {
      const probe = Bun.listen({ hostname: host, port, exclusive: true, socket: { data() {} } });
      probes.push(probe);
      return { host, port: probe.port };
    } catch (error) {
      const { code = "", message } = error as NodeJS.ErrnoException;
      throw new Error(`cannot listen on ${showAddress({ host, port })}: ${CAUSES[code] ?? message}`);
    }
  };
  try {
    return { plain: settings.listen.map(claim), tls: settings.tls?.listen.map(claim) ?? [] };
  } finally {
    for (const probe of probes) probe.stop(true);
  }
}

export function withAddresses(settings: GatewaySettings, { plain, tls }: BoundAddresses): GatewaySettings {
  return { ...settings, listen: plain, tls: settings.tls && { ...settings.tls, listen: tls } };
}
