import { isLoopback, reaches } from "../../net/listen.ts";
import type { Api } from "../../policy/api.ts";
import type { UpstreamAddress, UpstreamSettings } from "../../upstream/settings.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import { readAuthorities } from "../read/certificates.ts";
import type { Files } from "../read/files.ts";
import { descend, keyOf, type TomlTable } from "../read/nodes.ts";
import { cite } from "../read/source.ts";
import type { GatewaySettings } from "../snapshot.ts";
import { checkCertificate } from "./certificates.ts";

interface UpstreamKeys {
  readonly upstream?: readonly UpstreamAddress[];
  readonly upstream_ca?: string;
  readonly upstream_cert?: string;
  readonly upstream_key?: string;
  readonly upstream_name?: string;
}

const TLS_KEYS = ["upstream_ca", "upstream_cert", "upstream_key", "upstream_name"];

/** Turns `upstream` and the keys beside it into settings. Equal ones are one object, so they share turns and health. */
export class Upstreams {
  readonly #settings = new Map<string, UpstreamSettings>();
  readonly #authorities = new Map<string, string>();
  readonly #identities = new Map<string, { cert: string; key: string } | undefined>();

  constructor(
    readonly files: Files,
    readonly report: Report,
    readonly gateway: GatewaySettings,
  ) {}

  /** Checks the keys as written in one table, whether or not an API uses them. */
  check({ upstream = [], upstream_ca: ca }: UpstreamKeys, table: TomlTable): void {
    if (ca !== undefined && !this.#authorities.has(ca)) {
      const pem = this.report.attempt(descend(table, ["upstream_ca"]), () => readAuthorities(this.files, ca));
      if (pem) this.#authorities.set(ca, pem);
    }
    const own = [...this.gateway.listen, ...(this.gateway.tls?.listen ?? [])];
    upstream.forEach(({ hostname: host, port }, index) => {
      if (!own.some((listener) => reaches({ host, port }, listener)) || !isLoopback(host)) return;
      const message = "this is the gateway's own address, so requests would go round in a loop";
      this.report.warn(descend(table, ["upstream", index]), message, "name your service, or change gateway.listen");
    });
  }

  /** `users` are the APIs that the table's keys could apply to. */
  checkTlsIsUsed(table: TomlTable, users: readonly Api[]): void {
    if (this.report.failed || users.some(({ upstream }) => upstream.members.some(({ tls }) => tls))) return;
    for (const key of TLS_KEYS) {
      const node = table.entries.get(key);
      if (node)
        this.report.warn(keyOf(node), `${key} has no effect on an http:// upstream`, "write https://, or remove it");
    }
  }

  /** `users` are the APIs that have the table's `upstream`. */
  checkIsReached(table: TomlTable, users: readonly Api[], severity: "error" | "warn"): void {
    const node = table.entries.get("upstream");
    const server = users[0]?.plan.serve?.applied;
    if (!node || !server?.source || !users.every(({ plan }) => plan.serve)) return;
    const message = `no request reaches this upstream, because [${server.policy.key}] at ${cite(server.source)} answers in its place`;
    this.report[severity](keyOf(node), message, "an API has one or the other: remove one, or give each a path");
  }

  /** For keys that passed `check`. `table` has them all, the inherited ones too. */
  settings(keys: UpstreamKeys, table: TomlTable): UpstreamSettings {
    const { upstream: members = [], upstream_ca: ca = "", upstream_name: name } = keys;
    const identity = this.#identity(keys, table);
    const places = members.map(({ origin, basePath }) => origin + basePath);
    const id = JSON.stringify([ca, keys.upstream_cert, keys.upstream_key, name, places]);
    return this.#settings.getOrInsertComputed(id, () => ({
      members,
      ca: this.#authorities.get(ca),
      ...identity,
      ...(name && { name }),
    }));
  }

  #identity(
    { upstream_cert: cert, upstream_key: key }: UpstreamKeys,
    table: TomlTable,
  ): { cert: string; key: string } | undefined {
    if (cert === undefined && key === undefined) return undefined;
    const { files, report } = this;
    if (cert === undefined || key === undefined) {
      const [has, lacks] = cert === undefined ? ["upstream_key", "upstream_cert"] : ["upstream_cert", "upstream_key"];
      report.error(keyOf(descend(table, [has])), `${has} needs ${lacks}`, `add ${lacks} = "FILE"`);
      return undefined;
    }
    return this.#identities.getOrInsertComputed(JSON.stringify([cert, key]), () => {
      const read = checkCertificate({ cert, key }, descend(table, ["upstream_cert"]), files, report);
      return read && { cert: read.cert, key: read.key };
    });
  }
}
