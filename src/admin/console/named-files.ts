/** The console may name a file only inside the gateway folder, and only one that gives no secret away. */
import fs from "node:fs";
import path from "node:path";
import { referencesIn } from "../../config/decode/references.ts";
import { type FileRecord, Files, isToml } from "../../config/read/files.ts";
import { expandGlob } from "../../config/read/glob.ts";
import type { Directive } from "../../policies/nginx/syntax.ts";
import { setsCredentials } from "../credentials.ts";
import type { Folder, PolicyFile } from "./folder.ts";
import { directivesOf, FILE_SHAPE, type Leaf, leavesOf } from "./leaves.ts";
import { notAllowed, Refusal } from "./refusal.ts";

const FILE_DIRECTIVE = /^(?:include|root|alias|.*_file|.*_certificate(?:_key)?|.*_crl)$/;

/** Secrets that are told by their content, and the options that use them without showing them. */
const SECRET_KINDS = [
  { content: /PRIVATE KEY-----/, usedBy: /^(?:upstream_(?:key|cert)|proxy_ssl_certificate(?:_key)?)$/ },
  { content: /^[^:\s]+:(?:\$(?:2[abxy]?|apr1|[156])\$|\{S?SHA\})/m, usedBy: /^(?:basic|auth_basic_user_file)$/ },
];
const BYTES_SNIFFED = 64 * 1024;

interface Naming {
  readonly leaf: Leaf;
  /** The key or the directive. */
  readonly option: string;
  readonly name: string;
}

function namingsIn(leaf: Leaf): Naming[] {
  if (leaf.namesFile) return [{ leaf, option: leaf.key, name: String(leaf.value) }];
  const within = ({ name, args, block = [] }: Directive): Naming[] => [
    ...(FILE_DIRECTIVE.test(name.text) ? args.map(({ text }) => ({ leaf, option: name.text, name: text })) : []),
    ...block.flatMap(within),
  ];
  return leaf.isSnippet ? directivesOf(leaf.value).flatMap(within) : [];
}

/** With symlinks resolved, as far as it exists. */
function realPath(file: string): string {
  try {
    return fs.realpathSync(file);
  } catch {
    const parent = path.dirname(file);
    return parent === file ? file : path.join(realPath(parent), path.basename(file));
  }
}

function isWithin(file: string, folder: string): boolean {
  const relative = path.relative(folder, file);
  return relative.split(path.sep)[0] !== ".." && !path.isAbsolute(relative);
}

function kindOf(bytes: Uint8Array | undefined): (typeof SECRET_KINDS)[number] | undefined {
  const text = Buffer.from(bytes?.subarray(0, BYTES_SNIFFED) ?? [])
    .toString("latin1")
    .replaceAll("\0", "");
  return SECRET_KINDS.find(({ content }) => content.test(text));
}

/** Undefined for a folder, and for what the gateway cannot read. */
function startOf(file: string): Buffer | undefined {
  let descriptor: number | undefined;
  try {
    if (!fs.statSync(file).isFile()) return undefined;
    descriptor = fs.openSync(file, "r");
    const start = Buffer.alloc(BYTES_SNIFFED);
    return start.subarray(0, fs.readSync(descriptor, start));
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}

/** Empty for a file that the load will refuse. */
function textOf(file: string): string {
  try {
    return new Files(path.dirname(file)).text(file);
  } catch {
    return "";
  }
}

/** The real paths of the keys and passwords that a load read, and of what `${file:…}` names in `files`. */
export function secretFiles(folder: Folder, files: readonly PolicyFile[]): string[] {
  const referenced = files.flatMap((file) =>
    leavesOf(file.document.value, FILE_SHAPE)
      .flatMap(({ value }) => referencesIn(String(value)))
      .flatMap((reference) => /^\$\{file:(.*)\}$/s.exec(reference)?.[1] ?? [])
      .map((name) => path.resolve(path.dirname(file.path), name)),
  );
  return [
    ...referenced,
    ...folder.record.files
      .keys()
      .filter((file) => kindOf(folder.bytes(file)) || setsCredentials(folder.bytes(file)?.subarray(0, BYTES_SNIFFED))),
  ].map(realPath);
}

/** What is wrong with naming this file or folder. */
function objection(file: string, option: string, folder: Folder, secrets: readonly string[]): string | undefined {
  const { dir, gateway } = folder.snapshot;
  const [home, real, state] = [realPath(dir), realPath(file), realPath(gateway.stateDir)];
  if (!isWithin(real, home)) return "is outside the gateway folder";
  const start = startOf(real);
  const kind = kindOf(start);
  if (kind?.usedBy.test(option)) return undefined;
  const isHidden = (name: string): boolean => /^\.[^.]/.test(name);
  const isScript = isWithin(real, realPath(path.join(dir, "plugins")));
  const isPrivate =
    kind ||
    isToml(real) ||
    isScript ||
    isWithin(real, state) ||
    path.relative(home, real).split(path.sep).some(isHidden) ||
    setsCredentials(start);
  const logs = path.isAbsolute(gateway.accessLog) ? [realPath(gateway.accessLog)] : [];
  const holdsOne = [state, ...logs, ...secrets].some((other) => isWithin(other, real));
  return isPrivate || holdsOne
    ? "may hold secrets, as policy files, plugins, keys, logs and hidden files do"
    : undefined;
}

/** `remembered` are files that were secrets before, and that earlier changes may have stopped naming. */
export function checkNamedFiles(
  [before, after]: readonly [readonly Leaf[], readonly Leaf[]],
  { folder, file, remembered }: { folder: Folder; file: PolicyFile; remembered: () => readonly string[] },
): void {
  const idOf = ({ leaf, option, name }: Naming): string => JSON.stringify([leaf.slot, option, name]);
  const known = new Set(before.flatMap(namingsIn).map(idOf));
  const added = after.flatMap(namingsIn).filter((naming) => !known.has(idOf(naming)));
  if (added.length === 0) return;
  const all = folder.all();
  const secrets = [...all.map((each) => realPath(each.path)), ...secretFiles(folder, all), ...remembered()];
  const included = new Set<string>();
  for (const { leaf, option, name } of added) {
    const refuse = (problem: string): Refusal =>
      notAllowed(leaf.path, `"${name}" ${problem}, so the console cannot name it`);
    if (/[$\0]/.test(name)) throw refuse("is not a plain path");
    // The system follows a symlink before the ".." after it, and path.resolve does not.
    if (/[^./][^/]*\/+\.\.(?:\/|$)/.test(name.replaceAll("\\", "/"))) throw refuse('has ".." after a folder');
    const named = path.resolve(path.dirname(file.path), name);
    const check = (each: string): void => {
      const problem = objection(each, option, folder, secrets);
      if (problem) throw refuse(problem);
    };
    check(named);
    for (const match of option === "include" ? expandGlob(named) : []) {
      check(match);
      // What it names in turn joins the list that this loop walks.
      if (!included.has(match)) added.push(...namingsIn({ ...leaf, value: textOf(match) }));
      included.add(match);
    }
  }
}

/** For a way of naming files that the check above does not know. What the load said of such a file is not shown. */
export function checkFilesRead({ snapshot, record }: Folder, draft: FileRecord, pluginsDir: string | undefined): void {
  const homes = [snapshot.dir, pluginsDir ?? path.join(snapshot.dir, "plugins")].map((dir) =>
    realPath(path.resolve(dir)),
  );
  const isOutside = (file: string): boolean => !homes.some((home) => isWithin(realPath(file), home));
  if (draft.files.keys().some((file) => !record.files.has(file) && isOutside(file))) {
    throw new Refusal(422, "This change would read a file outside the gateway folder: make it in the file");
  }
}
