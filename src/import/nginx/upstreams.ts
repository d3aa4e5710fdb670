/** `upstream` blocks, and the address in a `proxy_pass`. */
import { parseUpstream } from "../../upstream/settings.ts";
import type { Notes } from "../notes.ts";
import { descendants, formatNode, type Node, named } from "./read.ts";

export interface Target {
  /** The scheme and the host, as `proxy_pass` has them. */
  readonly origin: string;
  /** Without a path. */
  readonly members: readonly string[];
  /** The name of the `upstream` block, if it names one. */
  readonly group: string | undefined;
  /** What follows the host. */
  readonly uri: string;
  /** With a variable in it, `uri` replaces the request's whole target, and not only the location's part. */
  readonly hasVariables: boolean;
}

const VARIABLE = /\$\{(\w+)\}|\$(\w+)/g;
const ROUND_ROBIN = "so its members are load-balanced round robin";

/** By directive or parameter. Those that are not here tune connections and failures, which Sluice sees to itself. */
const LOSSES = new Map([
  ...["ip_hash", "hash", "sticky"].map((name) => [name, `Sluice has no sticky sessions, ${ROUND_ROBIN}`] as const),
  ...["least_conn", "least_time", "random", "fair"].map(
    (name) => [name, `Sluice has no such method, ${ROUND_ROBIN}`] as const,
  ),
  ["weight", "Sluice has no weights, so every member gets the same share"],
  ["backup", "Sluice has no backup members, so this one is left out"],
  ["max_conns", "set max_in_flight in [load] for that"],
]);

function membersOf({ block }: Node, notes: Notes): string[] {
  for (const node of block ?? []) {
    const words = node.name === "server" ? node.args.slice(1).filter((word) => word !== "weight=1") : [node.name];
    for (const loss of words.flatMap((word) => LOSSES.get(word.split("=")[0] as string) ?? [])) {
      notes.add(node.where, `\`${formatNode(node)}\`: ${loss}`);
    }
    if (node.problem) notes.add(node.where, node.problem);
  }
  const serving = named(block, "server").filter(({ args }) => !args.includes("down") && !args.includes("backup"));
  // A member's port is 80 unless it is written, whatever the scheme.
  return serving.map(({ args: [address = ""] }) => (/^unix:|:\d+$/.test(address) ? address : `${address}:80`));
}

/** `text` with the variables filled in that `script` always gives one plain value. Docker set-ups name hosts that way. */
function withConstants(text: string, script: readonly Node[], depth = 0): string {
  return text.replace(VARIABLE, (written, braced?: string, bare?: string) => {
    const sets = named(descendants(script), "set").filter(({ args }) => args[0] === `$${braced ?? bare}`);
    const last = sets.at(-1);
    return last && script.includes(last) && depth < 8 ? withConstants(last.args[1] ?? "", script, depth + 1) : written;
  });
}

export class Upstreams {
  readonly #groups: ReadonlyMap<string, Node>;

  constructor(
    http: readonly Node[],
    private readonly notes: Notes,
  ) {
    this.#groups = new Map(named(http, "upstream").map((node) => [node.args[0]?.toLowerCase() ?? "", node]));
  }

  /** `script` runs before the `proxy_pass`. Throws an Error that says why it has no fixed address. */
  target({ args }: Node, script: readonly Node[]): Target {
    const written = args[0] ?? "";
    if (args.length !== 1) throw new Error('it takes one URL: is a ";" missing?');
    const url = /^(https?):\/\/(unix:[^:$]*|[^/$]*):?((?:\/|\$(?:request_)?uri).*)?$/is.exec(
      withConstants(written, script),
    );
    const [, scheme, host, uri = ""] = url ?? [];
    if (!host) throw new Error("its address is not known until a request comes");
    const block = this.#groups.get(host.toLowerCase());
    const members = [...new Set(block ? membersOf(block, this.notes) : [host])].map((member) =>
      member.startsWith("unix:") && scheme === "http" ? member : `${scheme}://${member}`,
    );
    if (members.length === 0) throw new Error(`the upstream ${host} has no member`);
    for (const member of members) parseUpstream(member);
    return { origin: `${scheme}://${host}`, members, group: block && host, uri, hasVariables: written.includes("$") };
  }
}
