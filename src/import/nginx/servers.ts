/** `server` blocks: where they listen, and the names that they serve. */
import { parseHostPattern } from "../../router/patterns.ts";
import type { Notes } from "../notes.ts";
import { escapeRegex } from "../regex.ts";
import { inherit, SCRIPT } from "./inherit.ts";
import { type Location, readLocations } from "./locations.ts";
import { directive, type Node, named } from "./read.ts";

export interface Listen {
  /** Such as `0.0.0.0` or `[::]`. */
  readonly host: string;
  readonly port: number;
  readonly flags: readonly string[];
}

export interface Server {
  readonly where: string;
  readonly listens: readonly Listen[];
  /** Its first `server_name`, as written. */
  readonly name: string | undefined;
  readonly hosts: readonly string[];
  /** Its names that `hosts` cannot hold, as regexes. */
  readonly hostRegexes: readonly string[];
  /** Those that hold in it, inherited ones included. */
  readonly directives: readonly Node[];
  readonly script: readonly Node[];
  /** They cover every path. */
  readonly locations: readonly Location[];
}

function readListen({ args: [address = "", ...flags], where }: Node, notes: Notes): Listen[] {
  if (address.startsWith("unix:") || flags.includes("quic")) {
    notes.add(where, `Sluice does not listen ${flags.includes("quic") ? "for HTTP/3" : "on a Unix socket"}`);
    return [];
  }
  const [fits, host = "*", port = "80"] = /^(?:(\[[\da-f:.]+\]|(?!\d+$)[\w.*-]+)(?::|$))?(\d+)?$/i.exec(address) ?? [];
  if (!(fits && Number(port) >= 1 && Number(port) <= 65535))
    throw new Error(`${where}: "${address}" is not an address and port`);
  return [{ host: host === "*" ? "0.0.0.0" : host, port: Number(port), flags }];
}

function hostsOf(name: string): string[] {
  // People write `_` for a name that no request has.
  if (name === "_") return [];
  try {
    return (name.startsWith(".") ? [name.slice(1), `*${name}`] : [name]).map(parseHostPattern);
  } catch {
    return [];
  }
}

function hostRegex(name: string): string[] {
  if (name.startsWith("~")) return [name.slice(1)];
  return name.endsWith(".*") ? [`^${escapeRegex(name.slice(0, -1))}`] : [];
}

/** `http` is what holds in the block around it. */
export function readServer(node: Node, http: readonly Node[], notes: Notes): Server {
  const { block = [], where } = node;
  const directives = inherit(http, block).filter(({ name }) => name !== "location");
  const written = named(block, "listen");
  const isTls = named(directives, "ssl")[0]?.args[0] === "on";
  const listens = (written.length > 0 ? written : [directive(node, "listen", ["80"])])
    .flatMap((listen) => readListen(listen, notes))
    .map((listen) => (isTls ? { ...listen, flags: [...listen.flags, "ssl"] } : listen));
  const names = named(block, "server_name").flatMap(({ args }) => args);

  const locations = readLocations(block, directives);
  if (!locations.some(({ kind, path }) => kind === "prefix" && path === "/")) {
    // The server's own directives answer a path that no location has.
    const own = directives.filter(({ name }) => !SCRIPT.includes(name));
    locations.push(...readLocations([directive(node, "location", ["/"], own)], []));
  }
  return {
    where,
    listens,
    name: names[0],
    hosts: names.flatMap(hostsOf),
    hostRegexes: names.flatMap(hostRegex),
    directives,
    script: named(block, ...SCRIPT),
    locations,
  };
}
