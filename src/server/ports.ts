import type { GatewaySettings } from "../config/snapshot.ts";
import { bindFailure } from "../listener/listeners.ts";
import type { ListenAddress } from "../net/listen.ts";
import type { BoundAddresses } from "./workers.ts";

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
      throw bindFailure({ host, port }, error);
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
