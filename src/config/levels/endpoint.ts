/** One policy file's endpoint and APIs. */
import path from "node:path";
import type { Api, Endpoint, Scope } from "../../policy/api.ts";
import type { Router } from "../../router/router.ts";
import type { Options } from "../../schema/options.ts";
import { nearest } from "../../schema/suggest.ts";
import { asTable, decodeKeys } from "../decode/decode.ts";
import { misplaced, POLICY_KEYS } from "../decode/misplaced.ts";
import { apiTable, endpointTable } from "../decode/tables.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import { descend, itemsOf, keyOf, nodeFor, plain, type TomlNode, type TomlTable } from "../read/nodes.ts";
import { cite, positionOf } from "../read/source.ts";
import type { InForce, Levels } from "./levels.ts";
import type { Upstreams } from "./upstreams.ts";

/** What the files of one load share. */
export interface Shared {
  readonly policiesDir: string;
  readonly report: Report;
  readonly levels: Levels;
  readonly gatewayPolicies: InForce;
  readonly upstreams: Upstreams;
  readonly router: Router;
}

const FILE_KEYS = [...POLICY_KEYS, "api", "gateway"];

export function unroutedScope({ policies, plan }: InForce): Scope {
  return { key: "", name: "", policies, plan };
}

/** From the text as written, so that no value from the environment becomes a label in logs and metrics. */
function apiName(table: TomlTable): string {
  const written = (key: string): unknown[] => itemsOf(table.entries.get(key)).map(plain);
  const methods = written("methods").map((method) => String(method).replace(/^[\w-]+$/, (word) => word.toUpperCase()));
  return written("name").join() || `${methods.join()} ${written("path").join()}`.trim();
}

class EndpointReader {
  readonly apis: Api[] = [];
  readonly #byKey = new Map<string, Api>();

  constructor(
    readonly shared: Shared,
    readonly root: TomlTable,
    readonly endpoint: Endpoint,
    readonly fileKeys: Partial<Options<typeof endpointTable>>,
  ) {}

  /** `routable` is false when the file's own keys are wrong, and a clash would only be their echo. */
  read(table: TomlTable, { policies, plan }: InForce, routable: boolean): void {
    const { report, upstreams, policiesDir } = this.shared;
    const { keys, complete } = decodeKeys(apiTable, table, {
      report,
      label: "[[api]]",
      otherKeys: POLICY_KEYS,
      misplaced,
    });
    upstreams.check(keys, table);
    if (!complete || !routable) return;

    const options = keys as Options<typeof apiTable>;
    const name = apiName(table);
    const file = path.relative(policiesDir, this.root.source.path).replaceAll(path.sep, "/");
    // An exact API and a prefix may share a path, and with it their default name.
    const suffix = options.match === "exact" && options.name === undefined ? " (exact)" : "";
    const api: Api = {
      key: `${file.replace(/[%#]/g, encodeURIComponent)}#${name}${suffix}`,
      name,
      policies,
      plan,
      endpoint: this.endpoint,
      source: positionOf(table),
      path: options.path,
      match: options.match,
      methods: options.methods && [...new Set(options.methods)],
      stripPrefix: options.strip_prefix,
      upstream: upstreams.settings({ ...this.fileKeys, ...keys }),
    };
    upstreams.checkCaIsUsed(table, [api]);
    this.#add(api, table);
  }

  #add(api: Api, table: TomlTable): void {
    const { report, router } = this.shared;
    const clash = report.attempt(table, () => router.add(api));
    const namesake = this.#byKey.get(api.key);
    if (clash) {
      const message = `"${api.name}" has the same host, path and method as "${clash.name}" at ${cite(clash.source)}`;
      report.error(keyOf(table), message, "change the hosts, path or methods of one of them, or remove it");
    } else if (namesake) {
      const message = `the name "${api.name}" is taken by ${cite(namesake.source)}`;
      report.error(descend(table, ["name"]), message, "give each API of a file a name of its own");
    }
    this.#byKey.set(api.key, api);
    this.apis.push(api);
  }
}

/** A file with `upstream` and no `[[api]]` is one API at `/`. */
function apiTables(root: TomlTable, report: Report): TomlTable[] {
  const written = root.entries.get("api");
  const upstream = root.entries.get("upstream");
  if (!written && upstream) return [nodeFor({ path: "/" }, keyOf(upstream)) as TomlTable];
  if (written?.kind === "list" && written.items.length === 0) {
    report.error(written, "api cannot be an empty list", "add an API, or remove the key to serve every path");
  }
  return itemsOf(written).flatMap((node) => asTable(node, "api", report) ?? []);
}

/** Whether a table names an upstream, or tries to: a misspelt or misplaced one already has an error of its own. */
function mentionsUpstream({ entries }: TomlTable): boolean {
  const holdsOne = (node: TomlNode): boolean => node.kind === "table" && node.entries.has("upstream");
  return entries.entries().some(([key, node]) => {
    if (key === "gateway" || POLICY_KEYS.includes(key)) return itemsOf(node).some(holdsOne);
    return key === "upstream" || nearest(key, Object.keys(endpointTable.properties)) === "upstream";
  });
}

/** Adds the file's APIs to the router. Undefined for a file that holds only `[gateway]`, or only comments. */
export async function readEndpoint(
  root: TomlTable,
  shared: Shared,
): Promise<{ endpoint: Endpoint; apis: Api[] } | undefined> {
  const { report, levels, upstreams } = shared;
  const first = root.entries.entries().find(([key]) => key !== "gateway")?.[1];
  if (!first) return undefined;

  const { keys, complete } = decodeKeys(endpointTable, root, {
    report,
    label: "this file",
    otherKeys: FILE_KEYS,
    misplaced,
  });
  upstreams.check(keys, root);
  const inForce = await levels.within(shared.gatewayPolicies, root, "endpoint");
  const endpoint: Endpoint = {
    file: root.source.file,
    hosts: [...new Set(keys.hosts)],
    caseSensitive: keys.case_sensitive ?? false,
    unrouted: unroutedScope(inForce),
  };

  const tables = apiTables(root, report);
  const fileHasUpstream = mentionsUpstream(root);
  if (tables.length === 0 && !fileHasUpstream) {
    const hint =
      'add upstream = "http://…" at the top; a policy for every file goes under [gateway], as in [gateway.cors]';
    report.error(keyOf(first), "this file has no upstream and no [[api]], so nothing in it would apply", hint);
  }
  const reader = new EndpointReader(shared, root, endpoint, keys);
  for (const table of tables) {
    if (!fileHasUpstream && !mentionsUpstream(table)) {
      report.error(table, "this API has no upstream", 'add upstream = "http://…" here, or at the top of the file');
    }
    reader.read(table, await levels.within(inForce, table, "api"), complete);
  }
  upstreams.checkCaIsUsed(root, reader.apis);
  return { endpoint, apis: reader.apis };
}
