import { createSecureContext } from "node:tls";
import type { Certificate } from "../config/snapshot.ts";
import type { Api } from "../policy/api.ts";

/** The runtime's own TLS context, which is what `Bun.listen` takes. */
export type TlsContext = object;

interface Choice {
  readonly certificate: Certificate;
  readonly context: TlsContext;
}

/** Chooses a certificate by SNI. Making one throws if the runtime cannot use them all. */
export class Certificates {
  /** By DNS name or wildcard, in the operator's order. */
  private readonly byName = new Map<string, Choice[]>();
  private readonly fallback: readonly Choice[];

  constructor(readonly all: readonly Certificate[]) {
    const choices = all.map((certificate) => {
      const { context } = createSecureContext({ cert: certificate.cert, key: certificate.key, minVersion: "TLSv1.2" });
      return { certificate, context };
    });
    for (const choice of choices) {
      for (const name of choice.certificate.names) this.byName.getOrInsert(name, []).push(choice);
    }
    // The first serves every other name, and so does a later one for the same names once the first has expired.
    const names = all[0]?.names.toSorted().join();
    this.fallback = choices.filter(({ certificate }) => certificate.names.toSorted().join() === names);
  }

  /** Exact names come before wildcards, and one that is valid now before one that is not. */
  choose(serverName: string): Choice {
    const name = serverName.toLowerCase();
    const named = [...(this.byName.get(name) ?? []), ...(this.byName.get(name.replace(/^[^.]*/, "*")) ?? [])];
    const choices = named.length > 0 ? named : this.fallback;
    const now = Date.now();
    const valid = choices.find(({ certificate }) => certificate.validFrom <= now && now < certificate.expires);
    return valid ?? (choices[0] as Choice);
  }
}

/** Whether to ask a client for its certificate, by SNI. A browser that is asked prompts its user, so only these hosts do. */
export function certificateAsker(apis: readonly Api[]): (serverName: string) => boolean {
  const asking = apis.filter(({ policies }) => policies.some(({ behaviour }) => behaviour.asksForCertificate));
  const hosts = new Set(asking.flatMap(({ endpoint }) => (endpoint.hosts.length > 0 ? endpoint.hosts : ["*"])));
  const suffixes = [...hosts].flatMap((host) => (host.startsWith("*") ? host.slice(1) : []));
  return (serverName) => {
    const name = serverName.toLowerCase();
    return name === "" ? hosts.size > 0 : hosts.has(name) || suffixes.some((suffix) => name.endsWith(suffix));
  };
}
