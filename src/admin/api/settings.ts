import type { Snapshot } from "../../config/snapshot.ts";
import { readDescriptors } from "../../metrics/descriptors.ts";
import type { MetricsStore } from "../../metrics/store.ts";
import { type ListenAddress, showAddress } from "../../net/listen.ts";
import { BOUNDS, readMeters } from "../../runtime/meters.ts";
import type { Settings } from "./schema.ts";

export function describeSettings({ gateway, redact }: Snapshot, store: MetricsStore): Settings {
  const { tls } = gateway;
  const meters = readMeters(store.meters);
  const descriptors = readDescriptors();
  const listeners = (role: "http" | "https" | "admin", addresses: readonly ListenAddress[], proxyProtocol = false) =>
    addresses.map((address) => ({ role, address: redact(showAddress(address)), proxyProtocol }));
  return {
    listeners: [
      ...listeners("http", gateway.listen, gateway.proxyProtocol),
      ...listeners("https", tls?.listen ?? [], tls?.proxyProtocol),
      ...listeners("admin", gateway.admin ? [gateway.admin] : []),
    ],
    certificates: (tls?.certificates ?? []).map(({ file, names, keyType, expires }) => ({
      file: redact(file),
      names: names.map((name) => redact(name)),
      keyType,
      expires,
    })),
    trustedProxies: gateway.trustedProxies.map((range) => redact(range)),
    redis: gateway.redis === undefined ? "off" : meters.redisDown > 0 ? "down" : "up",
    accessLog: redact(gateway.accessLog),
    droppedLogLines: meters.droppedLogLines,
    requestsInFlight: meters.requestsInFlight,
    connections: { used: meters.connections, limit: meters.connectionLimit },
    descriptors: { used: descriptors.open ?? null, limit: descriptors.limit ?? null },
    bodyMemory: { used: meters.bodyMemoryBytes, limit: gateway.bodyMemory },
    spill: { used: meters.spillBytes, limit: gateway.maxSpill },
    busy: Object.fromEntries(BOUNDS.filter((bound) => meters[bound] > 0).map((bound) => [bound, meters[bound]])),
  };
}
