/** A fault rule's `body_file`. */
import { isUtf8 } from "node:buffer";
import { type Body, bodyOf } from "../../http/body.ts";
import type { Exchange } from "../../policy/exchange.ts";
import type { FileReader } from "../../policy/policy.ts";
import { isVariable, variableReader } from "../../policy/variables.ts";
import { bodySyntax, compileTemplate, type Template } from "./template.ts";

/** Every worker keeps it in memory. */
const LARGEST_PAGE = 1024 * 1024;

/** A page may hold scripts with `${…}` of their own, so only the name of a variable counts. */
function variablesIn(source: string): Template {
  const pieces: Template[number][] = [];
  let position = 0;
  for (const { 0: whole, 1: name = "", index } of source.matchAll(/\$\{([^{}\n]+)\}/g)) {
    if (!isVariable(name)) continue;
    pieces.push({ text: source.slice(position, index), variable: { name, offset: index } });
    position = index + whole.length;
  }
  return [...pieces, { text: source.slice(position) }];
}

function isUtf8Text(type: string): boolean {
  const charset = /charset="?([\w-]+)/i.exec(type)?.[1];
  return charset === undefined ? /^text\/|json|xml/i.test(type) : /^utf-?8$/i.test(charset);
}

/** Throws an Error fit for the operator. */
export function compilePage(files: FileReader, file: string, type: string): (exchange: Exchange) => Body {
  const bytes = files.bytes(file);
  if (bytes.length > LARGEST_PAGE) throw new Error(`this file has ${bytes.length} bytes, and a page has at most 1 MiB`);
  let text: string | undefined;
  // `files.text` reads UTF-16 and names a byte that is not text, but it also changes line ends.
  if (isUtf8Text(type)) text = isUtf8(bytes) && !bytes.includes(0) ? new TextDecoder().decode(bytes) : files.text(file);
  const template = text === undefined ? [] : variablesIn(text);
  if (template.length <= 1) {
    const body = bodyOf(text ?? bytes);
    return () => body;
  }
  const render = compileTemplate<Exchange>(template, bodySyntax(type), variableReader);
  return (exchange) => exchange.keep(Buffer.from(render(exchange)));
}
