/** `root`, `alias`, `index` and `try_files`, which spell `[files]`. */
import type { Args, Definition, Definitions, Level } from "../program.ts";
import { type Directive, quote, SnippetError, type Word } from "../syntax.ts";
import { fileNamed, fixed } from "./fixed.ts";

const FORMS = "write $uri, then $uri.EXTENSION or $uri/ if wanted, and last a file under the root or =404";

function folder(stripsPrefix: boolean): Definition {
  return {
    usage: "FOLDER",
    compile([word], level, { name }) {
      if (level.settings.servesFiles)
        throw new SnippetError('a snippet has "root" or "alias", not both', name.offset, "remove one");
      level.settings.servesFiles = true;
      const keys = { root: fileNamed(word, level), strip_prefix: stripsPrefix };
      level.program.spellings.push({ table: "files", keys, directive: name });
    },
  };
}

export const FILES: Definitions = {
  root: folder(false),
  alias: folder(true),
  index: { usage: "FILE…" },
  try_files: { usage: "FILE… FALLBACK", guards: true },
};

function unsupported({ text, offset }: Word): SnippetError {
  const hint = text.startsWith("@") ? `write: try_files $uri =404; error_page 404 = ${text};` : FORMS;
  return new SnippetError(`"try_files" cannot try ${quote(text)} here`, offset, hint);
}

function triedKeys([first, ...rest]: Args): Record<string, unknown> {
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
    ...(fallback !== "=404" && { fallback: fixed({ ...final, text: fallback }) }),
  };
}

/** `index` and `try_files` need a folder, which another snippet may name. */
export function spellFiles({ written, program, warn }: Level): void {
  const [index, tried] = [written.get("index"), written.get("try_files")];
  const spell = ({ name }: Directive, keys: Record<string, unknown>): unknown =>
    program.spellings.push({ table: "files", keys, directive: name });
  if (!program.settings.servesFiles) {
    if (tried) throw new SnippetError('"try_files" has no folder to look in', tried.name.offset, "add: root FOLDER;");
    if (index) warn('"index" has no effect without "root" or "alias"', index.name.offset, "remove it");
    return;
  }
  if (index) spell(index, { index: index.args.map(fixed) });
  if (tried) spell(tried, triedKeys(tried.args as Args));
  const type = written.get("default_type")?.name;
  if (type && !written.has("return"))
    warn(
      '"default_type" does not change the type of a file',
      type.offset,
      'write: more_set_headers "Content-Type: …";',
    );
}
