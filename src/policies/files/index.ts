import { closeSync } from "node:fs";
import { sep } from "node:path";
import { HeaderList } from "../../http/headers.ts";
import type { Api } from "../../policy/api.ts";
import type { Exchange } from "../../policy/exchange.ts";
import { Fault } from "../../policy/fault.ts";
import { methodNotAllowed } from "../../policy/faults.ts";
import { definePolicy, type LoadContext, type Verdict } from "../../policy/policy.ts";
import { answer } from "../../policy/reply.ts";
import { converted, filePath, flag, list, optional, table, text } from "../../schema/options.ts";
import { Absent, isServable, namesIn, type OpenFile, openUnder } from "./folder.ts";
import { fileReply } from "./reply.ts";

function parseName(name: string): string {
  if (name !== "" && isServable(name)) return name;
  throw new Error('write one file\'s name, such as "index.html": it has no slash and does not start with a dot');
}

function parseExtension(extension: string): string {
  if (/^\.[^/\\\0]+$/.test(extension)) return extension;
  throw new Error('an extension starts with a dot and has no slash: write it like ".html"');
}

function parseFallback(path: string): string[] {
  const names = path.split("/").filter(Boolean);
  if (names.length > 0 && names.every(isServable)) return names;
  throw new Error('write a path under the root, such as "index.html", in which no name starts with a dot');
}

const schema = table(
  {
    root: filePath({
      weaker: () => undefined,
      description: "The folder to serve. Nothing outside it is read, and no dotfile.",
    }),
    index: list(converted(text(), parseName), {
      default: ["index.html"],
      description: "The files that stand for their folder. The first that exists is sent.",
    }),
    extensions: list(converted(text(), parseExtension), {
      default: [],
      description: 'Tried in turn after a path that names no file, such as `".html"`.',
    }),
    fallback: optional(
      converted(
        text({
          description: "A file under `root` that is sent, with 200, for a path that has none: a single-page app.",
        }),
        parseFallback,
      ),
    ),
    strip_prefix: optional(
      flag({ description: "Look up only what follows the API's path. The default is the API's own `strip_prefix`." }),
    ),
  },
  { description: "Serves static files in the upstream's place." },
);

const NOT_GET = methodNotAllowed(["GET", "HEAD"]);
/** No longer path can name a file, even with every byte escaped. */
const LONGEST_PATH = 3 * 4096;
const HIDDEN = new Absent("the path has a dotfile or an encoded slash");

function notFound({ reason }: Absent): Fault {
  return new Fault("FileNotFound", 404, "There is no such file", { detail: reason });
}

/** Relative links in a folder's index work only once the URL ends in a slash. */
function toFolder({ request }: Exchange): Verdict {
  const [, path = "", query = ""] = /^[/\\]*([^?]*)(.*)$/s.exec(request.target) ?? [];
  return answer(301, HeaderList.fromRaw(["Location", `/${path}/${query}`]));
}

function checkRoot(root: string, context: LoadContext): void {
  const real = context.files.realPath(root);
  const policies = context.files.realPath(context.folderOf("root"));
  if (real === undefined) {
    context.warn("this folder does not exist, so every request gets 404", { key: "root" });
  } else if (`${policies}${sep}`.startsWith(real.endsWith(sep) ? real : real + sep)) {
    context.warn("this folder holds the policy files, so anyone can read them", {
      key: "root",
      hint: 'keep the site in a folder of its own, such as "../public"',
    });
  }
}

/** `[files]`: static files and single-page apps. */
export const files = definePolicy({
  key: "files",
  schema,
  build({ root, index, extensions, fallback, strip_prefix }, context) {
    checkRoot(root, context);

    /** The first of `candidates` that is a file, or else the most telling reason why none is. */
    function firstFile(candidates: readonly (readonly string[])[], absent = new Absent()): OpenFile | Absent {
      let reason = absent;
      for (const names of candidates) {
        const found = openUnder(root, names);
        if (found === "folder") continue;
        if (!(found instanceof Absent)) return found;
        if (reason.reason === undefined) reason = found;
      }
      return reason;
    }

    function find(exchange: Exchange, names: readonly string[]): OpenFile | Absent | "folder" {
      const { path, target } = exchange.request;
      const last = names.at(-1);
      const endings = last === undefined ? [] : ["", ...extensions];
      const named = endings.map((ending) => [...names.slice(0, -1), last + ending]);
      const file = firstFile(path.endsWith("/") ? [] : named);
      if (!(file instanceof Absent)) return file;
      const indexes = index.map((name) => [...names, name]);
      const found = firstFile(indexes, file);
      if (found instanceof Absent || path.endsWith("/") || /^[^?]*\/(?:\?|$)/.test(target)) return found;
      closeSync(found.descriptor);
      return "folder";
    }

    function serve(exchange: Exchange): Verdict {
      const { method, path } = exchange.request;
      if (method !== "GET" && method !== "HEAD") return NOT_GET;
      if (path.length > LONGEST_PATH) return notFound(new Absent());
      const strips = strip_prefix ?? (exchange.api as Api).stripPrefix;
      const names = namesIn(strips ? path.slice(exchange.prefixLength()) : path);
      if (names === undefined) return notFound(HIDDEN);
      let found = find(exchange, names);
      if (found === "folder") return toFolder(exchange);
      if (found instanceof Absent && fallback !== undefined) found = firstFile([fallback], found);
      return found instanceof Absent ? notFound(found) : fileReply(exchange, found);
    }

    return { serve, answersAll: true };
  },
});
