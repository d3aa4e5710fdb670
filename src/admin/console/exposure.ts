/**
 * A secret can leak without being moved: through a new upstream for the request that carries it, or a new line that
 * copies it into a reply. So a secret may only meet the upstreams and the readers that it has met before.
 */
import { resolve } from "node:path";
import { referencesIn } from "../../config/decode/references.ts";
import { MASK } from "../../config/diagnostics/secrets.ts";
import { fingerprint, listOf, type Table, valueAt } from "../../config/edit/values.ts";
import type { Api, AppliedPolicy } from "../../policy/api.ts";
import { setsCredentials, withoutCredentials } from "../credentials.ts";
import type { Folder } from "./folder.ts";
import { API_SHAPE, type Leaf, leavesOf, piecesOf } from "./leaves.ts";
import { Refusal } from "./refusal.ts";

/** The policies that can put a value into a request. The others only check requests against theirs. */
const SENDERS = ["nginx", "plugin", "health"];

/** Directives that send a request, as it has been changed, somewhere else, or that may stand for one. */
const PASSES_ON = /(?:^|[{;] )(?:proxy_pass|auth_request|error_page|try_files|mirror|rewrite|include) /;
/** Variables that hold what a policy may have put into the request. */
const READS_REQUEST =
  /\$\{?(?:http_|cookie_|arg|query_string|uri|document_uri|request_body)|(?:request|message)\.(?:query|ur[il]|path)|proxy\.(?:url|pathsuffix)/i;
const READS_VARIABLE = /\$(?!\{(?:env|var|file):)/;

/** Directives that have run before a plugin can change the request. */
const BEFORE_PLUGINS =
  /^(?:if|set|return|rewrite|break|allow|deny|limit_\w+|auth_\w+|proxy_set_header|more_\w+_input_headers)$/;

function runsBeforePlugins(directive: string): boolean {
  return directive.matchAll(/(?:^|[{;}] )(\w+)/g).every(([, name = ""]) => BEFORE_PLUGINS.test(name));
}

function leaves({ policy, written }: AppliedPolicy): Leaf[] {
  return leavesOf({ [policy.key]: written } as Table, API_SHAPE);
}

function secretsOf(applied: AppliedPolicy, folder: Folder): string[] {
  if (!SENDERS.includes(applied.policy.key)) return [];
  const { redact, dir } = folder.snapshot;
  const included = applied.policy.snippet ? [...applied.filesRead.keys()] : [];
  const inFiles = included.filter((name) => setsCredentials(folder.bytes(resolve(dir, name))));
  const granted = listOf(valueAt(applied.written as Table, "allow", "env")).map((name) => `\${env:${name}}`);
  const held = leaves(applied).flatMap((leaf) => {
    const real = valueAt(applied.options as Table, ...leaf.path.slice(1));
    if (leaf.value === MASK) return [fingerprint(real)];
    const references = referencesIn(String(leaf.value)).filter((reference) => !reference.startsWith("${var:"));
    const literals = piecesOf(leaf).flatMap((piece, index) =>
      withoutCredentials(redact(piece)).includes(MASK)
        ? (piecesOf({ ...leaf, value: String(real) })[index] ?? piece)
        : [],
    );
    return [...references, ...literals.map(fingerprint)];
  });
  return [...granted, ...held, ...inFiles.map((name) => `\${file:${name}}`)];
}

/** A snippet's variables can hold its secrets, so beside such a snippet any variable reads them. */
function readersOf(applied: AppliedPolicy, inSnippet: boolean): string[] {
  return leaves(applied).flatMap((leaf) => {
    const { slot, isSnippet } = leaf;
    const reads = (text: string): boolean =>
      READS_REQUEST.test(text) || (isSnippet && (PASSES_ON.test(text) || (inSnippet && READS_VARIABLE.test(text))));
    return piecesOf(leaf)
      .filter((piece) => reads(piece) && !(isSnippet && !inSnippet && runsBeforePlugins(piece)))
      .map((piece) => slot + piece);
  });
}

interface Meeting {
  readonly api: Api;
  readonly holder: AppliedPolicy;
  readonly what: string;
  /** The upstream is the API's own, and the secret is written in the API's file. */
  readonly isAtHome: boolean;
}

function meetings(folder: Folder): Map<string, Meeting[]> {
  const { snapshot } = folder;
  const found = new Map<string, Meeting[]>();
  const secrets = new Map<AppliedPolicy, string[]>();
  const readers = [new Map<AppliedPolicy, string[]>(), new Map<AppliedPolicy, string[]>()] as const;
  // A snippet can use the maps of an outer one that it has replaced.
  const sharesMaps = ({ policy, written }: AppliedPolicy): boolean =>
    policy.snippet !== undefined && /\b(?:map|geo)\s/.test(String(written[policy.snippet]));
  for (const api of snapshot.apis) {
    const outer = [...snapshot.router.unrouted.policies, ...api.endpoint.unrouted.policies].filter(sharesMaps);
    for (const holder of [...api.policies, ...outer]) {
      const held = secrets.getOrInsertComputed(holder, () => secretsOf(holder, folder));
      if (held.length === 0) continue;
      const meet = (id: string, what: string, isAtHome = false): void => {
        for (const secret of held)
          found.getOrInsert(JSON.stringify([secret, id]), []).push({ api, holder, what, isAtHome });
      };
      const sent = "be sent to another upstream";
      const isAtHome = Object.values(holder.origins).every(({ file }) => file === api.endpoint.file);
      for (const { origin } of api.upstream.members) meet(origin, sent, isAtHome);
      for (const { members } of api.policies.flatMap(({ behaviour }) => behaviour.upstreams ?? [])) {
        for (const { origin } of members) meet(origin, sent);
      }
      const inSnippet = holder.policy.snippet !== undefined;
      for (const applied of api.policies) {
        const own = readers[inSnippet ? 1 : 0].getOrInsertComputed(applied, () => readersOf(applied, inSnippet));
        for (const reader of own) meet(reader, `be read or passed on by [${applied.policy.key}]`);
      }
    }
  }
  return found;
}

/**
 * `typed` has the fingerprints of the values that the caller sent, which are no secret to the caller. `root` is the
 * changed file. Its own secrets may always go to its own `upstream`, which the console cannot set.
 */
export function checkExposure(before: Folder, after: Folder, typed: ReadonlySet<string>, root: Table): void {
  const known = meetings(before);
  const usesFilesUpstream = (api: Api): boolean => {
    const index = after.snapshot.apis.filter(({ endpoint }) => endpoint === api.endpoint).indexOf(api);
    return valueAt(listOf(root.api), index, "upstream") === undefined;
  };
  for (const [id, all] of meetings(after)) {
    if (known.has(id) || typed.has(JSON.parse(id)[0])) continue;
    const exposed = all.find(({ api, isAtHome }) => !isAtHome || !usesFilesUpstream(api));
    if (!exposed) continue;
    const { api, holder, what } = exposed;
    const table = `[${holder.policy.key}] at ${holder.source?.file}:${holder.source?.line}`;
    throw new Refusal(422, `On ${api.name}, a secret of ${table} could ${what}: make this change in the file`);
  }
}
