/**
 * nginx chooses a server by port and then by name, and Sluice chooses a file by name alone. So a name's file has the
 * locations of one server, and begins by answering for the name's other ports.
 */
import type { Notes } from "../notes.ts";
import { isWildcard, type Port } from "./gateway.ts";
import { SCRIPT } from "./inherit.ts";
import { flatten, type Location } from "./locations.ts";
import { directive, type Node, named } from "./read.ts";
import { answers, finalAnswer, withServerName } from "./script.ts";
import type { Server } from "./servers.ts";

export interface Site {
  /** Empty for the site that takes all other names. */
  readonly hosts: readonly string[];
  readonly server: Server;
  /** What runs before the server's own script. */
  readonly gate: readonly Node[];
  /** The locations by which a certificate's renewal is proved, from the name's other servers. */
  readonly challenges: readonly Location[];
  /** It listens on only some addresses of a port. */
  readonly isConfined: boolean;
}

const OTHER_NAMES = "";
const MISDIRECTED = "421";

function isChallenge({ path }: Location): boolean {
  return /\.well-known\/acme-challenge/.test(path.replaceAll("\\", ""));
}

/** The script by which a server redirects or refuses the paths that have no location of their own. */
function answerOf({ script, locations, directives, where }: Server): Node[] | undefined {
  if (named(directives, "ssl_reject_handshake")[0]?.args[0] === "on") return [directive({ where }, "return", ["444"])];
  const steps = finalAnswer([...script, ...named(rootOf(locations)?.directives, ...SCRIPT)]);
  // A text may be behind a guard of the connection, such as a client certificate.
  const isBare = (node: Node): boolean => answers(node) && !/^2\d\d$/.test(node.args[0] ?? "");
  return steps?.every((node) => (node.name === "if" ? node.block?.every(isBare) : isBare(node))) ? steps : undefined;
}

function rootOf(locations: readonly Location[]): Location | undefined {
  return locations.find(({ kind, path }) => kind === "prefix" && path === "/");
}

/** It does nothing but redirect or refuse, so nothing is lost if another server's locations take its name. */
function onlyAnswers(server: Server): boolean {
  const others = flatten(server.locations).filter((location) => !isChallenge(location)).length - 1;
  return answerOf(server) !== undefined && (others === 0 || finalAnswer(server.script) !== undefined);
}

function serverFor({ servers, fallback }: Port, host: string): Server {
  const labels = host.split(".");
  const patterns = [host, ...labels.slice(1).map((_, i) => `*.${labels.slice(i + 1).join(".")}`)];
  return patterns.flatMap((pattern) => servers.find(({ hosts }) => hosts.includes(pattern)) ?? [])[0] ?? fallback;
}

/** Whether the server was written for this name, and does not merely take it as its port's first. */
function isFor({ hosts }: Server, host: string): boolean {
  const covers = (pattern: string): boolean =>
    pattern === host || (pattern[0] === "*" && host.endsWith(pattern.slice(1)));
  return host === OTHER_NAMES ? hosts.length === 0 : hosts.some(covers);
}

class Sites {
  /** With one port of each kind, the scheme tells them apart, and the ports stay free to change. */
  readonly #byScheme: boolean;
  readonly #served = new Set<Server>();
  /** Those that lost one of their own names to a server on another port. */
  readonly #displaced = new Set<Server>();

  constructor(
    private readonly ports: readonly Port[],
    private readonly notes: Notes,
  ) {
    this.#byScheme = Map.groupBy(ports, ({ isTls }) => isTls).size === ports.length;
  }

  all(): Site[] {
    const servers = [...new Set(this.ports.flatMap((port) => port.servers))];
    const hosts = [OTHER_NAMES, ...new Set(servers.flatMap((server) => server.hosts))];
    const groups = Map.groupBy(hosts, (host) =>
      this.ports.map((port) => servers.indexOf(serverFor(port, host))).join(),
    );
    const sites = [...groups.values()].flatMap((group) => {
      const site = this.#site(group.at(-1) as string);
      const isNamed = group.every((host) => host !== OTHER_NAMES && isFor(site.server, host));
      const fallback = isNamed ? site : { ...site, gate: [...this.#unknownNames(servers, site.server), ...site.gate] };
      if (!group.includes(OTHER_NAMES)) return { ...fallback, hosts: group };
      // A name needs no line of its own, unless another file's wildcard would take it.
      const covered = group.filter((host) =>
        hosts.some((other) => other[0] === "*" && !group.includes(other) && host.endsWith(other.slice(1))),
      );
      return covered.length > 0 ? [fallback, { ...site, hosts: covered }] : fallback;
    });
    for (const { where } of servers.filter((server) => !this.#served.has(server) || this.#displaced.has(server))) {
      this.notes.add(
        where,
        `Sluice tells servers apart by name, not by port, so where another has its name this one keeps only the redirect or refusal of its "location /", or else answers ${MISDIRECTED}. Give it a name of its own, or import it into a second gateway`,
      );
    }
    return sites;
  }

  /** Requests for a name that `hosts` cannot hold must not reach the default server, which may guard less. */
  #unknownNames(servers: readonly Server[], fallback: Server): Node[] {
    return servers.flatMap((server) =>
      (server === fallback ? [] : server.hostRegexes).map((regex) => {
        this.notes.add(
          server.where,
          `hosts cannot hold the pattern ${regex}, so those names get ${MISDIRECTED}: list them`,
        );
        return directive(server, "if", ["($host", "~*", regex, ")"], [directive(server, "return", [MISDIRECTED])]);
      }),
    );
  }

  #site(host: string): Site {
    const choices = Map.groupBy(this.ports, (port) => serverFor(port, host));
    const rank = (server: Server): number =>
      (onlyAnswers(server) ? 0 : 4) +
      (isFor(server, host) ? 2 : 0) +
      (choices.get(server)?.some(({ isTls }) => isTls) ? 1 : 0);
    const [server, ...others] = [...choices.keys()].sort((a, b) => rank(b) - rank(a)) as [Server, ...Server[]];
    const own = choices.get(server) as Port[];
    this.#served.add(server);
    for (const other of others) if (isFor(other, host) && !onlyAnswers(other)) this.#displaced.add(other);

    const gate = others.flatMap((other) => this.#answerFor(other, choices.get(other) as Port[]));
    // Without a certificate there may be only a plain port, which must not serve what was behind TLS.
    const isCovered =
      this.#byScheme && others.every(answerOf) && (others.length > 0 || own.some(({ isTls }) => !isTls));
    if (!isCovered && (others.length > 0 || own.every(({ isTls }) => isTls))) {
      gate.push(this.#onPorts(server, own, false, [directive(server, "return", [MISDIRECTED])]));
    }
    const challenges = others
      .filter(answerOf)
      .flatMap(({ locations, script }) => (finalAnswer(script) ? [] : locations.filter(isChallenge)));
    const isConfined = own.some((port) => {
      const mine = server.listens.filter((listen) => listen.port === port.number);
      return !mine.some(isWildcard) && port.listens.some(({ host }) => !mine.some((listen) => listen.host === host));
    });
    return { hosts: [], server, gate, challenges, isConfined };
  }

  #onPorts(server: Server, ports: readonly Port[], holds: boolean, block: Node[], variable?: string): Node {
    const values = ports.map(({ number, isTls }) => (this.#byScheme ? (isTls ? "https" : "http") : number));
    const test =
      values.length === 1 ? [holds ? "=" : "!=", `${values[0]}`] : [holds ? "~" : "!~", `^(?:${values.join("|")})$`];
    return directive(server, "if", [`(${variable ?? this.#variable}`, ...test, ")"], block);
  }

  get #variable(): string {
    return this.#byScheme ? "$scheme" : "$server_port";
  }

  /** One `if` cannot hold another, so a server's own conditions go through a variable. */
  #answerFor(server: Server, ports: readonly Port[]): Node[] {
    const steps = answerOf(server) ?? [];
    if (onlyAnswers(server)) this.#served.add(server);
    const level = finalAnswer(server.script) ? server : rootOf(server.locations);
    const headers = named(level?.directives, "add_header");
    return steps.flatMap((step) => {
      const own = withServerName(step, server);
      if (!own.block) return this.#onPorts(server, ports, true, [...headers, own]);
      const mark = (value: string): Node => directive(step, "set", ["$matched_on", value]);
      return [
        mark(""),
        { ...own, block: [mark(this.#variable)] },
        this.#onPorts(server, ports, true, [...headers, ...own.block], "$matched_on"),
      ];
    });
  }
}

export function sitesOf(ports: readonly Port[], notes: Notes): Site[] {
  return new Sites(ports, notes).all();
}
