/** One policy file's endpoint and APIs. */
import path from "node:path";
import type { Api, Endpoint, Scope } from "../../policy/api.ts";
import { parsePathPattern, type Router } from "../../router/router.ts";
import type { Options } from "../../schema/options.ts";
import { nearest } from "../../schema/suggest.ts";
import { asTable, decodeKeys } from "../decode/decode.ts";
import { misplaced, POLICY_KEYS } from "../decode/misplaced.ts";
import { withoutSecrets } from "../decode/references.ts";
import { API_AND_FILE, apiTable, endpointTable } from "../decode/tables.ts";
import { writtenKeys } from "../decode/written.ts";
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

/** `table` with the given keys in place of its own. Of two with one name, the later counts. */
function merged(table: TomlTable, ...layers: ReadonlyMap<string, TomlNode>[]): TomlTable {
  return { ...table, entries: new Map(layers.flatMap((layer) => [...layer])) };
}

/** What `path` must be depends on `match`. */
function checkPath(
  { path, match, strip_prefix }: Partial<Options<typeof apiTable>>,
  table: TomlTable,
  report: Report,
): boolean {
  if (path === undefined || match === undefined) return false;
  if (match === "regex" && strip_prefix) {
    const hint = "remove it, and change the path with a rewrite directive in [api.nginx]";
    report.error(keyOf(descend(table, ["strip_prefix"])), "a regex has no prefix to strip", hint);
  }
  const node = descend(table, ["path"]);
  try {
    if (match !== "regex") parsePathPattern(path);
    return true;
  } catch (error) {
    report.error(node, withoutSecrets((error as Error).message, node));
    return false;
  }
}

/** Whether a policy takes the upstream's place. One in a dry run lets its requests go on. */
function answersAll({ policies }: InForce): boolean {
  return policies.some(({ behaviour, dryRun }) => (behaviour.serve || behaviour.answersAll) && !dryRun);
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
  read(written: TomlTable, { policies, plan, upstreamKeys }: InForce, routable: boolean): void {
    const table = merged(written, written.entries, upstreamKeys);
    const { report, upstreams, policiesDir } = this.shared;
    const { keys, complete } = decodeKeys(apiTable, table, {
      report,
      label: "[[api]]",
      otherKeys: POLICY_KEYS,
      misplaced,
    });
    upstreams.check(keys, table);
    if (!checkPath(keys, table, report) || !complete || !routable) return;

    const options = keys as Options<typeof apiTable>;
    const name = apiName(table);
    const file = path.relative(policiesDir, this.root.source.path).replaceAll(path.sep, "/");
    // APIs that match in different ways may share a path, and with it their default name.
    const suffix = options.match !== "prefix" && options.name === undefined ? ` (${options.match})` : "";
    const [allKeys, allNodes] = [{ ...this.fileKeys, ...keys }, merged(table, this.root.entries, table.entries)];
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
      upstream: upstreams.settings(allKeys, allNodes),
      keys: writtenKeys(API_AND_FILE, allNodes, allKeys),
    };
    upstreams.checkTlsIsUsed(table, [api]);
    upstreams.checkIsReached(table, [api], "error");
    this.#add(api, table);
  }

  #add(api: Api, table: TomlTable): void {
    const { report, router } = this.shared;
    const clash = report.attempt(descend(table, ["path"]), () => router.add(api));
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

/** A file without `[[api]]` is one API at `/`, if `answerer` is a key that gives requests somewhere to go. */
function apiTables(root: TomlTable, answerer: TomlNode | undefined, report: Report): TomlTable[] {
  const written = root.entries.get("api");
  if (!written && answerer) return [nodeFor({ path: "/" }, keyOf(answerer)) as TomlTable];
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

  const inForce = await levels.within(shared.gatewayPolicies, root, "endpoint");
  const own = merged(root, root.entries, inForce.upstreamKeys);
  const whole = merged(root, shared.gatewayPolicies.upstreamKeys, own.entries);
  const { keys, complete } = decodeKeys(endpointTable, whole, {
    report,
    label: "this file",
    otherKeys: FILE_KEYS,
    misplaced,
  });
  upstreams.check(keys, whole);
  const endpoint: Endpoint = {
    file: root.source.file,
    hosts: [...new Set(keys.hosts)],
    caseSensitive: keys.case_sensitive ?? false,
    unrouted: unroutedScope(inForce),
  };

  const tables = apiTables(root, root.entries.get("upstream") ?? (answersAll(inForce) ? first : undefined), report);
  const fileHasUpstream = mentionsUpstream(root);
  if (tables.length === 0 && !fileHasUpstream) {
    const hint =
      'add upstream = "http://…" at the top; a policy for every file goes under [gateway], as in [gateway.cors]';
    report.error(keyOf(first), "this file has no upstream and no [[api]], so nothing in it would apply", hint);
  }
  const reader = new EndpointReader(shared, whole, endpoint, keys);
  for (const table of tables) {
    const forApi = await levels.within(inForce, table, "api");
    if (!fileHasUpstream && !mentionsUpstream(table) && !answersAll(forApi)) {
      report.error(table, "this API has no upstream", 'add upstream = "http://…" here, or at the top of the file');
    }
    reader.read(table, forApi, complete);
  }
  upstreams.checkTlsIsUsed(own, reader.apis);
  const heirs = reader.apis.filter((api) => api.keys.options.upstream === keys.upstream);
  upstreams.checkIsReached(root, heirs, "warn");
  return { endpoint, apis: reader.apis };
}
