/** `[gateway]`'s own keys. */
import path from "node:path";
import { parseRange } from "../net/address.ts";
import { AddressSet } from "../net/address-set.ts";
import { readCertificate } from "./certificates.ts";
import { decodeKeys } from "./decode.ts";
import type { Report } from "./diagnostics.ts";
import type { Files } from "./files.ts";
import { isLoopback, parseListen, reaches, showAddress } from "./listen.ts";
import { misplaced, POLICY_KEYS } from "./misplaced.ts";
import { descend, type TomlTable } from "./nodes.ts";
import { type Overrides, parseAdmin, parseWorkers } from "./overrides.ts";
import type { Certificate, GatewaySettings, ListenAddress } from "./snapshot.ts";
import type { Spot } from "./source.ts";
import { gatewayTable } from "./tables.ts";

export { parseAdmin, parseListen, parseWorkers };

export interface GatewayConfig {
  readonly settings: GatewaySettings;
  readonly trustedProxies: AddressSet;
  /** Undefined when there is no `secret`. */
  readonly secrets: readonly string[] | undefined;
}

interface Listener {
  readonly role: string;
  readonly address: ListenAddress;
  readonly where: Spot | string;
}

/** Workers share their ports, so the system would let two listeners share one too, and deal requests between them. */
function checkDistinct(listeners: readonly Listener[], report: Report): void {
  listeners.forEach(({ role, address, where }, index) => {
    const overlaps = (other: Listener): boolean => reaches(address, other.address) || reaches(other.address, address);
    const taken = listeners.slice(0, index).find(overlaps);
    if (!taken) return;
    const message = `${role} cannot use ${showAddress(address)}: ${taken.role} has ${showAddress(taken.address)}`;
    report.error(where, message, "give each listener a port of its own");
  });
}

function readCertificates(
  pairs: readonly { cert: string; key: string }[],
  table: TomlTable,
  files: Files,
  report: Report,
): Certificate[] {
  return pairs.flatMap((pair, index) => {
    const node = descend(table, ["tls", "certificates", index]);
    const read = report.attempt(node, () => readCertificate(files, pair));
    if (read && read.expires.getTime() < Date.now()) {
      report.warn(node, `${files.show(pair.cert)} expired on ${read.expires.toISOString().slice(0, 10)}`, "renew it");
    }
    return read?.certificate ?? [];
  });
}

/**
 * After an error the result has stand-ins, so that policies can still be checked without blaming them for it.
 * `unread` says that `[gateway]` may be in a file that did not parse.
 */
export function readGateway(
  table: TomlTable,
  { files, report, overrides, unread }: { files: Files; report: Report; overrides: Overrides; unread: boolean },
): GatewayConfig {
  const { keys } = decodeKeys(gatewayTable, table, { report, label: "[gateway]", otherKeys: POLICY_KEYS, misplaced });
  const isUnknown = (key: keyof typeof keys): boolean => unread || (table.entries.has(key) && !(key in keys));
  const where = (key: keyof Overrides): Spot | string =>
    overrides[key] === undefined ? descend(table, [key]) : `--${key}`;
  const override = <K extends keyof Overrides, T>(
    key: K,
    parse: (value: NonNullable<Overrides[K]>) => T,
  ): T | undefined => {
    const value = overrides[key];
    return value === undefined ? undefined : report.attempt(where(key), () => parse(value));
  };

  const listen = override("listen", (value) => [value].flat().map(parseListen)) ?? keys.listen;
  const adminOrOff = override("admin", parseAdmin) ?? keys.admin;
  const admin = adminOrOff === "off" ? undefined : adminOrOff;
  const tls = keys.tls && {
    listen: keys.tls.listen,
    certificates: readCertificates(keys.tls.certificates, table, files, report),
  };

  if (listen?.length === 0 && !table.entries.has("tls")) {
    report.error(where("listen"), "there is nothing to listen on", "add an address, or a [gateway.tls] table");
  }
  if (admin && !isLoopback(admin.host) && !table.entries.has("admin_token") && !unread) {
    const hint = 'add admin_token = "${env:ADMIN_TOKEN}" to [gateway], or keep admin on 127.0.0.1';
    report.error(where("admin"), "admin is not on loopback, so it needs admin_token", hint);
  }
  const listeners = (role: string, addresses: readonly ListenAddress[] = [], at: Spot | string): Listener[] =>
    addresses.map((address) => ({ role, address, where: at }));
  const adminIsDefault = overrides.admin === undefined && !table.entries.has("admin");
  const proxies = [
    ...listeners("listen", listen, where("listen")),
    ...listeners("tls.listen", tls?.listen, descend(table, ["tls", "listen"])),
  ];
  const admins = listeners("admin", admin && [admin], where("admin"));
  checkDistinct(adminIsDefault ? [...admins, ...proxies] : [...proxies, ...admins], report);

  const log = keys.access_log ?? "off";
  return {
    settings: {
      listen: listen ?? [],
      admin,
      adminToken: keys.admin_token,
      workers: override("workers", parseWorkers) ?? keys.workers ?? "auto",
      accessLog: log === "stdout" || log === "off" ? log : path.resolve(path.dirname(table.source.path), log),
      redis: keys.redis,
      headerTimeout: keys.header_timeout ?? 0,
      drainTimeout: keys.drain_timeout ?? 0,
      tls,
    },
    trustedProxies: new AddressSet(isUnknown("trusted_proxies") ? [parseRange("::1")] : (keys.trusted_proxies ?? [])),
    secrets: isUnknown("secret") ? [crypto.randomUUID()] : keys.secret,
  };
}
