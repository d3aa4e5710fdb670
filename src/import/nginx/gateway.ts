/** What nginx says for each server, and Sluice says once, in `[gateway]`. */
import { readCertificate } from "../../config/read/certificates.ts";
import type { Job, Section } from "../result.ts";
import { Snippet } from "../snippet.ts";
import type { Keys } from "../toml.ts";
import { type Disk, descendants, formatNode, type Node, named } from "./read.ts";
import type { Listen, Server } from "./servers.ts";

/** They declare a variable or a zone for every location. */
export const DECLARATIONS = ["map", "geo", "limit_req_zone", "limit_conn_zone"];

export interface Port {
  readonly number: number;
  readonly isTls: boolean;
  /** In file order. */
  readonly servers: readonly Server[];
  /** The one that takes a name which no server has. */
  readonly fallback: Server;
  readonly listens: readonly Listen[];
}

export function isWildcard({ host }: Listen): boolean {
  return host === "0.0.0.0" || host === "[::]";
}

export function portsOf(servers: readonly Server[]): Port[] {
  const all = servers.flatMap((server) => server.listens.map((listen) => ({ server, listen })));
  return [...Map.groupBy(all, ({ listen }) => listen.port)].map(([number, here]) => {
    // A server on one address of a port must not stand in for those on all of them.
    const widest = here.some(({ listen }) => isWildcard(listen))
      ? here.filter(({ listen }) => isWildcard(listen))
      : here;
    const chosen = widest.find(({ listen }) => listen.flags.some((flag) => /^default(?:_server)?$/.test(flag)));
    return {
      number,
      isTls: here.some(({ listen }) => listen.flags.includes("ssl")),
      servers: [...new Set(here.map(({ server }) => server))],
      fallback: (chosen ?? (widest[0] as (typeof here)[number])).server,
      listens: widest.map(({ listen }) => listen),
    };
  });
}

function certificatesOf(ports: readonly Port[], disk: Disk, { files, notes }: Job): Keys[] {
  const pairs = new Map<string, Keys>();
  // The first certificate serves a client that names no server.
  for (const { directives } of [...ports.map(({ fallback }) => fallback), ...ports.flatMap(({ servers }) => servers)]) {
    const keys = named(directives, "ssl_certificate_key");
    for (const [i, { args, where }] of named(directives, "ssl_certificate").entries()) {
      const paths = { cert: disk.resolve(args[0] ?? ""), key: disk.resolve(keys[i]?.args[0] ?? "") };
      try {
        readCertificate(files, paths);
        pairs.set(paths.cert, paths);
      } catch (error) {
        notes.add(where, `${(error as Error).message}, so this certificate is left out`);
      }
      if (/letsencrypt|acme/i.test(paths.cert)) {
        notes.add(where, "Sluice has no ACME client: keep renewing this certificate as you do, and it is reloaded");
      }
    }
  }
  return [...pairs.values()];
}

function listenerKeys(ports: readonly Port[], hasProxies: boolean, { notes }: Job): Keys {
  const listens = ports.flatMap(({ listens }) => listens);
  const wantsHeader = ports.filter((port) => port.listens.some(({ flags }) => flags.includes("proxy_protocol")));
  const takesHeader = hasProxies && wantsHeader.length === ports.length && ports.length > 0;
  for (const { number } of takesHeader ? [] : wantsHeader) {
    notes.add(
      `port ${number}`,
      "proxy_protocol needs trusted_proxies, and holds for all plain or all TLS ports, so it is off",
    );
  }
  return {
    listen: [...new Set(listens.map(({ host, port }) => `${host}:${port}`))],
    proxy_protocol: takesHeader || undefined,
  };
}

/** The balancers whose word on a client's address is believed, and the header in which they give it. */
function realAddress(all: readonly Node[], { notes, options }: Job): { proxies: string[]; source: string | undefined } {
  const ranges = named(all, "set_real_ip_from").flatMap(({ args: [range = ""], where }) => {
    if (/^[\d./]+$|^[\da-f]*:[\da-f:./]*$/i.test(range)) return range;
    notes.add(where, `${range} is not an address, so it is not among trusted_proxies`);
    return [];
  });
  const [header] = named(all, "real_ip_header");
  const name = header?.args[0]?.toLowerCase() ?? "x-real-ip";
  if (header && !["x-real-ip", "x-forwarded-for", "proxy_protocol"].includes(name)) {
    notes.add(header.where, `a client's address is read from X-Forwarded-For, not from ${header.args[0]}`);
  }
  const source = ranges.length > 0 ? { "x-real-ip": name, proxy_protocol: "peer" }[name] : undefined;
  return { proxies: [...new Set([...ranges, ...options.trustedProxies])], source };
}

export function gatewayTables(http: readonly Node[], ports: readonly Port[], disk: Disk, job: Job): Section[] {
  const { notes } = job;
  const [tls, plain] = [ports.filter(({ isTls }) => isTls), ports.filter(({ isTls }) => !isTls)];
  const certificates = certificatesOf(tls, disk, job);
  const hasTls = certificates.length > 0;
  for (const { number } of hasTls ? [] : tls) {
    notes.add(
      `port ${number}`,
      "without a certificate it is left out: add [gateway.tls], or import again where the files can be read",
    );
  }
  const { proxies, source } = realAddress(descendants(http), job);
  const snippet = new Snippet(notes, { isApi: false });
  for (const node of named(http, ...DECLARATIONS)) snippet.add(formatNode(node), node.where);

  const keys = {
    ...((plain.length > 0 || hasTls) && listenerKeys(plain, proxies.length > 0, job)),
    trusted_proxies: proxies.length > 0 ? proxies : undefined,
  };
  return [
    { header: "[gateway]", keys },
    ...(hasTls
      ? [{ header: "[gateway.tls]", keys: { ...listenerKeys(tls, proxies.length > 0, job), certificates } }]
      : []),
    ...(source ? [{ header: "[gateway.ip]", keys: { source } }] : []),
    { header: "[gateway.forward]", keys: { max_body: "1MiB" }, comment: "nginx's default client_max_body_size." },
    { header: "[gateway.nginx]", keys: {}, snippet },
  ];
}
