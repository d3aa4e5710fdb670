/** `root`, `alias`, `index` and `try_files`, which spell `[files]`. */
import { toByteString } from "../../../http/headers.ts";
import type { Args, Definition, Definitions, Level } from "../program.ts";
import type { ErrorPage } from "../run.ts";
import { type Directive, quote, SnippetError, type Word } from "../syntax.ts";
import { fileNamed, fixed } from "./fixed.ts";

const FORMS = "write $uri, then $uri.EXTENSION or $uri/ if wanted, and last a file under the root or =404";

/** nginx would hand these to another location to be run. As files, they would give away their source. */
const SCRIPT = /\.(php\d?|phtml|cgi|fcgi|pl|py|rb|aspx?|jsp)(\/|$)/i;

function staticFile(word: Word): string {
  if (!SCRIPT.test(word.text)) return fixed(word);
  throw new SnippetError(
    `${quote(word.text)} is a script, and would be sent as text`,
    word.offset,
    "serve it from an HTTP server that `upstream` names",
  );
}

function folder(kind: "root" | "alias"): Definition {
  return {
    usage: "FOLDER",
    guards: true,
    compile([word], level, { name }) {
      if (level.settings.servesFiles)
        throw new SnippetError('a snippet has "root" or "alias", not both', name.offset, "remove one");
      level.settings.servesFiles = kind;
      const keys = { root: fileNamed(word, level), strip_prefix: kind === "alias" };
      level.program.spellings.push({ table: "files", keys, directive: name });
    },
  };
}

export const FILES: Definitions = {
  root: folder("root"),
  alias: folder("alias"),
  index: { usage: "FILE…" },
  try_files: { usage: "FILE… FALLBACK", guards: true },
};

function unsupported({ text, offset }: Word): SnippetError {
  const hint = text.startsWith("@") ? "give the files an [[api]] of their own, and this one the upstream" : FORMS;
  return new SnippetError(`"try_files" cannot try ${quote(text)} here`, offset, hint);
}

function triedKeys([first, ...rest]: Args): { extensions?: string[]; fallback?: string } {
  if (first.text !== "$uri") throw unsupported(first);
  const last = rest.pop() as Word;
  // A file that is there is served before the status after it could matter.
  const final = last.text === "=404" && rest.at(-1)?.text.startsWith("/") ? (rest.pop() as Word) : last;
  const extensions = rest.flatMap((word) => {
    if (/^\$uri\/(index\.html)?$/.test(word.text)) return [];
    if (/^\$uri\.[\w.]+$/.test(word.text)) return word.text.slice("$uri".length);
    throw unsupported(word);
  });
  // A file takes no notice of a query.
  const fallback = final.text.replace(/(\?|\$is_args).*$/s, "");
  if (fallback !== "=404" && !/^\/[^$]*$/.test(fallback)) throw unsupported(final);
  return {
    ...(extensions.length > 0 && { extensions }),
    ...(fallback !== "=404" && { fallback: staticFile({ ...final, text: fallback }) }),
  };
}

/** Under `alias`, the last word is a path of the site and not of the folder, so it is routed as an error page is. */
function routeFallback(target: string, { block, program }: Level): void {
  const page: ErrorPage = {
    statuses: [404],
    fault: "FileNotFound",
    status: "its own",
    target: () => toByteString(target),
  };
  for (const each of [block, ...program.branches]) each.errorPages = [page, ...each.errorPages];
}

/** `index` and `try_files` need a folder, which another snippet may name. */
export function spellFiles(top: Level): void {
  const { written, program, warn } = top;
  const [index, tried] = [written.get("index"), written.get("try_files")];
  const spell = ({ name }: Directive, keys: Record<string, unknown>): unknown =>
    program.spellings.push({ table: "files", keys, directive: name });
  if (!program.settings.servesFiles) {
    if (tried) throw new SnippetError('"try_files" has no folder to look in', tried.name.offset, "add: root FOLDER;");
    if (index) warn('"index" has no effect without "root" or "alias"', index.name.offset, "remove it");
    return;
  }
  if (index) spell(index, { index: index.args.map(staticFile) });
  if (tried) {
    const { fallback, ...keys } = triedKeys(tried.args as Args);
    const isRouted = program.settings.servesFiles === "alias" && tried.args.at(-1)?.text !== "=404";
    if (fallback && isRouted) routeFallback(fallback, top);
    spell(tried, fallback && !isRouted ? { ...keys, fallback } : keys);
  }
  const type = written.get("default_type")?.name;
  if (type && !written.has("return"))
    warn(
      '"default_type" does not change the type of a file',
      type.offset,
      'write: more_set_headers "Content-Type: …";',
    );
}
