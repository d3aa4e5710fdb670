/** `[gateway]`'s own keys. */

import path from "node:path";
import { parseRange } from "../../net/address.ts";
import { AddressSet } from "../../net/address-set.ts";
import type { ListenAddress } from "../../net/listen.ts";
import { isLoopback, parseListen, reaches, showAddress } from "../../net/listen.ts";
import type { WrittenKeys } from "../../policy/api.ts";
import type { Options } from "../../schema/options.ts";
import { decodeKeys } from "../decode/decode.ts";
import { misplaced, POLICY_KEYS } from "../decode/misplaced.ts";
import { type Overrides, parseAdmin, parseWorkers } from "../decode/overrides.ts";
import { gatewayTable } from "../decode/tables.ts";
import { writtenKeys } from "../decode/written.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import type { Files } from "../read/files.ts";
import { descend, itemsOf, plain, type TomlTable } from "../read/nodes.ts";
import type { Spot } from "../read/source.ts";
import type { GatewaySettings } from "../snapshot.ts";
import { readServerCertificates } from "./certificates.ts";

export { parseAdmin, parseListen, parseWorkers };

export interface GatewayConfig {
  readonly settings: GatewaySettings;
  readonly keys: WrittenKeys;
  readonly trustedProxies: AddressSet;
  /** Undefined when there is no `secret`. */
  readonly secrets: readonly string[] | undefined;
}

type Keys = Partial<Options<typeof gatewayTable>>;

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

interface Reading {
  readonly files: Files;
  readonly report: Report;
  readonly overrides: Overrides;
  /** The gateway folder. */
  readonly dir: string;
  /** `[gateway]` may be in a file that did not parse. */
  readonly unread: boolean;
}

/** The keys that flags give, in the form that the table's own have. */
function parseOverrides({ listen, admin, workers }: Overrides, report: Report): Keys {
  const keys: Keys = {};
  if (listen !== undefined) keys.listen = report.attempt("--listen", () => [listen].flat().map(parseListen));
  if (admin !== undefined) keys.admin = report.attempt("--admin", () => parseAdmin(admin));
  if (workers !== undefined) keys.workers = report.attempt("--workers", () => parseWorkers(workers));
  return keys;
}

function checkListeners({ listen, tls, admin }: Keys, table: TomlTable, { report, overrides, unread }: Reading): void {
  const where = (key: keyof Overrides): Spot | string =>
    overrides[key] === undefined ? descend(table, [key]) : `--${key}`;
  const named = (role: string, where: Spot | string, addresses: readonly ListenAddress[] = []): Listener[] =>
    addresses.map((address) => ({ role, address, where }));
  const admins = named("admin", where("admin"), admin === undefined || admin === "off" ? [] : [admin]);
  const proxies = [
    ...named("listen", where("listen"), listen),
    ...named("tls.listen", descend(table, ["tls", "listen"]), tls?.listen),
  ];

  if (listen?.length === 0 && !table.entries.has("tls")) {
    report.error(where("listen"), "there is nothing to listen on", "add an address, or a [gateway.tls] table");
  }
  if (admins.some(({ address }) => !isLoopback(address.host)) && !table.entries.has("admin_token") && !unread) {
    const hint = 'add admin_token = "${env:ADMIN_TOKEN}" to [gateway], or keep admin on 127.0.0.1';
    report.error(where("admin"), "admin is not on loopback, so it needs admin_token", hint);
  }
  // Of two that clash the later is blamed, so it should be one that the operator wrote.
  const adminIsDefault = overrides.admin === undefined && !table.entries.has("admin");
  checkDistinct(adminIsDefault ? [...admins, ...proxies] : [...proxies, ...admins], report);
}

/** Switches that would let anyone in, were the key that they rely on missing. */
function checkSwitches(keys: Keys, table: TomlTable, report: Report): void {
  if (keys.admin_edit && !table.entries.has("admin_token")) {
    const hint = 'add admin_token = "${env:ADMIN_TOKEN}" to [gateway]';
    report.error(descend(table, ["admin_edit"]), "admin_edit needs admin_token", hint);
  }
  if (keys.trusted_proxies?.length !== 0) return;
  const switches = [keys.proxy_protocol && ["proxy_protocol"], keys.tls?.proxy_protocol && ["tls", "proxy_protocol"]];
  for (const key of switches.filter(Array.isArray)) {
    const message = "proxy_protocol needs trusted proxies, or any client could choose its own address";
    report.error(descend(table, key), message, 'list your load balancers, as in trusted_proxies = ["10.0.0.0/8"]');
  }
}

/** After an error the result has stand-ins, so that policies can still be checked without being blamed for it. */
export function readGateway(table: TomlTable, reading: Reading): GatewayConfig {
  const { files, report, overrides, unread } = reading;
  const written = decodeKeys(gatewayTable, table, { report, label: "[gateway]", otherKeys: POLICY_KEYS, misplaced });
  const keys = { ...written.keys, ...parseOverrides(overrides, report) };
  checkListeners(keys, table, reading);
  checkSwitches(keys, table, report);

  const { admin, tls, access_log: log = "off" } = keys;
  const isUnknown = (key: keyof Keys): boolean => unread || (table.entries.has(key) && !(key in keys));
  return {
    keys: writtenKeys(gatewayTable, table, keys),
    settings: {
      listen: keys.listen ?? [],
      admin: admin === "off" ? undefined : admin,
      adminToken: keys.admin_token,
      adminEdit: keys.admin_edit ?? false,
      proxyProtocol: keys.proxy_protocol ?? false,
      trustedProxies: itemsOf(table.entries.get("trusted_proxies")).map((node) => String(plain(node))),
      workers: keys.workers ?? "auto",
      accessLog: log === "stdout" || log === "off" ? log : path.resolve(path.dirname(table.source.path), log),
      redis: keys.redis,
      headerTimeout: keys.header_timeout ?? 0,
      drainTimeout: keys.drain_timeout ?? 0,
      bodyMemory: keys.body_memory ?? 0,
      maxSpill: keys.max_spill ?? 0,
      maxConnections: keys.max_connections,
      stateDir: keys.state_dir ?? path.resolve(reading.dir, "state"),
      tls: tls && {
        listen: tls.listen,
        proxyProtocol: tls.proxy_protocol,
        certificates: readServerCertificates(tls.certificates, table, files, report),
      },
    },
    trustedProxies: new AddressSet(isUnknown("trusted_proxies") ? [parseRange("::1")] : (keys.trusted_proxies ?? [])),
    secrets: isUnknown("secret") ? [crypto.randomUUID()] : keys.secret,
  };
}
