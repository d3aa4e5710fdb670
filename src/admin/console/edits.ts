/** Each thing that the console can do, as the document that it leads to. */
import { TomlDocument } from "../../config/edit/document.ts";
import {
  fingerprint,
  isList,
  isTable,
  listOf,
  type Path,
  type Table,
  type Value,
  valueAt,
  withValue,
} from "../../config/edit/values.ts";
import { POLICIES } from "../../policies/index.ts";
import type { Api } from "../../policy/api.ts";
import type { Policy } from "../../policy/policy.ts";
import { apiId, endpointId } from "../api/ids.ts";
import type { Folder, PolicyFile } from "./folder.ts";
import { digest, type Journal } from "./journal.ts";
import { API_SHAPE, leavesOf, piecesOf } from "./leaves.ts";
import { checkLimits } from "./limits.ts";
import { unmasked } from "./masks.ts";
import { notAllowed, Refusal } from "./refusal.ts";

export interface Target {
  readonly kind: "apis" | "endpoints";
  readonly id: string;
}

export interface Edit {
  readonly file: PolicyFile;
  readonly summary: string;
  /** Throws a Refusal. */
  draft(): Draft;
}

export interface Draft {
  readonly document: TomlDocument;
  /** The table in it from which a finding's `field` leads. */
  readonly owner?: Path;
  /** The fingerprints of the values that the caller sent. Undefined for a file that is only put back as it was. */
  readonly typed?: ReadonlySet<string>;
}

export type Planner = (folder: Folder, journal: Journal) => Edit;

const MAX_DEPTH = 16;
const MAX_VALUES = 20_000;

export function locate(
  folder: Folder,
  { kind, id }: Target,
): { file: PolicyFile; api: Api | undefined; index: number } {
  const { apis, endpoints } = folder.snapshot;
  const api = kind === "apis" ? apis.find((each) => apiId(each) === id) : undefined;
  const endpoint = kind === "apis" ? api?.endpoint : endpoints.find((each) => endpointId(each) === id);
  if (!endpoint) throw new Refusal(404, `The files have no such ${kind === "apis" ? "API" : "endpoint"}`);
  const index = apis.filter((each) => each.endpoint === endpoint).indexOf(api as Api);
  return { file: folder.file(endpoint.file), api, index };
}

export function policyNamed(key: string): Policy {
  const policy = POLICIES.find((each) => each.key === key);
  if (policy) return policy;
  throw new Refusal(404, `There is no such policy; the console edits ${POLICIES.map((each) => each.key).join(", ")}`);
}

/** A file without `[[api]]` is one API at `/`. */
const apisOf = (root: Table): readonly Value[] => listOf(root.api ?? { path: "/" });

/** The API's table or, for the index -1, the file's. */
export function ownerOf(root: Table, index: number): Table {
  return index < 0 ? root : (apisOf(root)[index] as Table);
}

/** JSON that TOML can hold. */
function checked(body: unknown): Table {
  let values = 0;
  const visit = (value: unknown, path: Path): void => {
    if (value === null) throw notAllowed(path, "TOML has no null", "leave the key out");
    if (path.length > MAX_DEPTH || ++values > MAX_VALUES)
      throw notAllowed(path.slice(0, 1), "this table is too large for the console");
    const texts = [value, path.at(-1)].filter((text) => typeof text === "string");
    if (!texts.every((text) => text.isWellFormed()))
      throw notAllowed(path.slice(0, -1), "this is not valid Unicode", "type it again");
    if (typeof value !== "object") return;
    for (const [key, item] of isList(value) ? value.entries() : Object.entries(value)) visit(item, [...path, key]);
  };
  if (!isTable(body)) throw new Refusal(422, "Send a table, as a JSON object");
  visit(body, []);
  return body;
}

/** `body`'s real values, once it is known that the console may write them in place of `old`. */
function admitted(body: unknown, old: Table, folder: Folder, file: PolicyFile, journal: Journal) {
  const sent = checked(body);
  const keys = unmasked(sent, old, API_SHAPE, folder.snapshot.redact);
  checkLimits(old, keys, { folder, file, remembered: () => journal.secretFiles() });
  return {
    keys,
    typed: new Set(
      leavesOf(sent, API_SHAPE)
        .flatMap((leaf) => [leaf.value, ...piecesOf(leaf)])
        .map(fingerprint),
    ),
  };
}

/** Without `body`, the table is removed. */
export function setPolicy(target: Target, key: string, body: unknown): Planner {
  return (folder, journal) => {
    const { file, api, index } = locate(folder, target);
    const { repeats } = policyNamed(key);
    const draft = (): Draft => {
      const root = file.document.value;
      const old = valueAt(ownerOf(root, index), key);
      const tables: readonly unknown[] = body === undefined ? [] : repeats && isList(body) ? body : [body];
      if (!tables.every(isTable)) throw new Refusal(422, `Send ${repeats ? "a list of tables" : "a table"}, as JSON`);
      const sent = tables.length === 0 ? {} : { [key]: repeats ? tables : body };
      const { keys, typed } = admitted(sent, old === undefined ? {} : { [key]: old }, folder, file, journal);
      // A lone `[table]` stays one.
      const value = tables.length === 1 && isTable(old) ? listOf(keys[key])[0] : keys[key];
      if (value === undefined && old === undefined) return { document: file.document, typed };
      const owner = index < 0 ? [] : isTable(root.api) ? ["api"] : ["api", index];
      const spelledOut = index < 0 || root.api ? root : { ...root, api: apisOf(root) };
      return { document: file.document.meaning(withValue(spelledOut, [...owner, key], value) as Table), owner, typed };
    };
    const subject = api ? `API ${api.name}` : "the endpoint";
    return {
      file,
      summary: body === undefined ? `Remove [${key}] from ${subject}` : `Set [${key}] for ${subject}`,
      draft,
    };
  };
}

export function addApi(endpoint: string, body: unknown): Planner {
  return (folder, journal) => {
    const { file } = locate(folder, { kind: "endpoints", id: endpoint });
    const draft = (): Draft => {
      const { keys, typed } = admitted(body, {}, folder, file, journal);
      const apis = [...apisOf(file.document.value), keys];
      return {
        document: file.document.meaning({ ...file.document.value, api: apis }),
        owner: ["api", apis.length - 1],
        typed,
      };
    };
    return { file, summary: `Add API ${valueAt(body as Value, "name") ?? valueAt(body as Value, "path")}`, draft };
  };
}

export function removeApi(id: string): Planner {
  return (folder) => {
    const { file, api, index } = locate(folder, { kind: "apis", id });
    const draft = (): Draft => {
      const { document } = file;
      if (apisOf(document.value).length === 1) {
        throw new Refusal(
          422,
          `This is the last API of ${file.name}, and a file without one serves every path: remove the file`,
        );
      }
      return {
        document: document.meaning(withValue(document.value, ["api", index], undefined) as Table),
        typed: new Set(),
      };
    };
    return { file, summary: `Remove API ${api?.name}`, draft };
  };
}

export function undo(id: number): Planner {
  return (folder, journal) => {
    const entry = journal.entry(id);
    if (!entry) throw new Refusal(404, "The history has no such change");
    const conflict = new Refusal(
      409,
      `${entry.file} has changed since: undo the later changes first, or edit the file`,
    );
    if (!folder.snapshot.endpoints.some(({ file }) => file === entry.file)) throw conflict;
    const file = folder.file(entry.file);
    const draft = (): Draft => {
      if (digest(file.document.bytes) !== entry.after) throw conflict;
      return { document: new TomlDocument(journal.before(id)) };
    };
    return { file, summary: `Undo change ${id}`, draft };
  };
}
