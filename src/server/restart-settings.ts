import { isDeepStrictEqual } from "node:util";
import type { GatewaySettings } from "../config/snapshot.ts";

/** What a reload cannot change, by the key that the operator writes. */
const FIXED: Record<string, (settings: GatewaySettings) => unknown> = {
  "gateway.listen": (settings) => settings.listen,
  "gateway.tls.listen": (settings) => settings.tls?.listen,
  "gateway.tls.proxy_protocol": (settings) => settings.tls?.proxyProtocol ?? false,
  "gateway.admin": (settings) => settings.admin,
  "gateway.workers": (settings) => settings.workers,
  "gateway.state_dir": (settings) => settings.stateDir,
  "gateway.redis": (settings) => settings.redis,
};

/** The keys that differ from those the gateway started with, and that only a restart applies. */
export function needingRestart(started: GatewaySettings, wanted: GatewaySettings): string[] {
  return Object.entries(FIXED)
    .filter(([, read]) => !isDeepStrictEqual(read(started), read(wanted)))
    .map(([key]) => key);
}

/** `wanted`, but with the running values of whatever only a restart applies. */
export function settingsInForce(running: GatewaySettings, wanted: GatewaySettings): GatewaySettings {
  // Files that move the admin listener to loopback may drop its token, which the listener that stays still needs.
  const adminStays = wanted.admin?.host === running.admin?.host;
  return {
    ...wanted,
    listen: running.listen,
    admin: running.admin,
    adminToken: adminStays ? wanted.adminToken : (wanted.adminToken ?? running.adminToken),
    workers: running.workers,
    redis: running.redis,
    stateDir: running.stateDir,
    tls: running.tls && {
      ...(wanted.tls ?? running.tls),
      listen: running.tls.listen,
      proxyProtocol: running.tls.proxyProtocol,
    },
  };
}
