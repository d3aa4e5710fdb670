import { isLoopback, reaches } from "../../net/listen.ts";
import type { Api } from "../../policy/api.ts";
import type { UpstreamAddress, UpstreamSettings } from "../../upstream/settings.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import { readChain } from "../read/certificates.ts";
import type { Files } from "../read/files.ts";
import { descend, keyOf, type TomlTable } from "../read/nodes.ts";
import type { GatewaySettings } from "../snapshot.ts";

interface UpstreamKeys {
  readonly upstream?: readonly UpstreamAddress[];
  readonly upstream_ca?: string;
}

/** Turns `upstream` and `upstream_ca` into settings. Equal ones are one object, so they share turns and health. */
export class Upstreams {
  readonly #settings = new Map<string, UpstreamSettings>();
  readonly #authorities = new Map<string, string>();

  constructor(
    readonly files: Files,
    readonly report: Report,
    readonly gateway: GatewaySettings,
  ) {}

  /** Checks the keys as written in one table, whether or not an API uses them. */
  check({ upstream = [], upstream_ca: ca }: UpstreamKeys, table: TomlTable): void {
    if (ca !== undefined && !this.#authorities.has(ca)) {
      const chain = this.report.attempt(descend(table, ["upstream_ca"]), () => readChain(this.files, ca));
      if (chain) this.#authorities.set(ca, chain.pem);
    }
    const own = [...this.gateway.listen, ...(this.gateway.tls?.listen ?? [])];
    upstream.forEach(({ hostname: host, port }, index) => {
      if (!own.some((listener) => reaches({ host, port }, listener)) || !isLoopback(host)) return;
      const message = "this is the gateway's own address, so requests would go round in a loop";
      this.report.warn(descend(table, ["upstream", index]), message, "name your service, or change gateway.listen");
    });
  }

  /** `users` are the APIs that the table's `upstream_ca` could apply to. */
  checkCaIsUsed(table: TomlTable, users: readonly Api[]): void {
    const node = table.entries.get("upstream_ca");
    if (!node || this.report.failed || users.some(({ upstream }) => upstream.members.some(({ tls }) => tls))) return;
    this.report.warn(keyOf(node), "upstream_ca has no effect on an http:// upstream", "write https://, or remove it");
  }

  /** For keys that passed `check`. */
  settings({ upstream: members = [], upstream_ca: ca = "" }: UpstreamKeys): UpstreamSettings {
    const id = JSON.stringify([ca, members.map(({ origin, basePath }) => origin + basePath)]);
    const settings = this.#settings.get(id) ?? { members, ca: this.#authorities.get(ca) };
    this.#settings.set(id, settings);
    return settings;
  }
}
