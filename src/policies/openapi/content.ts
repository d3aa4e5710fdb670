/** The bodies that a request or a reply may have, by media type. */
import { isUtf8 } from "node:buffer";
import { type Body, bytesOf } from "../../http/body.ts";
import type { HeaderList } from "../../http/headers.ts";
import { nextTurn } from "../../runtime/body-turns.ts";
import { type Borrower, borrowMemory } from "../../runtime/borrow.ts";
import { countGarbage } from "../../runtime/garbage.ts";
import { decode } from "../../sandbox/codings.ts";
import type { Node } from "./document.ts";
import { parseJson } from "./json.ts";
import { Mismatch, shown } from "./mismatch.ts";
import { readParts } from "./multipart.ts";
import type { Schemas, Unenforced } from "./schemas.ts";
import { Shape } from "./shape.ts";
import { AS_TEXT, AS_TYPED, type Fields, fieldsOf, type Spelling, type StyleReader } from "./styles.ts";
import type { Validator } from "./validators.ts";

const FORM = "application/x-www-form-urlencoded";
const MULTIPART = "multipart/form-data";

/** A body up to this size is checked at once. A larger one waits for its turn, and for memory. */
const AT_ONCE = 32 * 1024;
/** About what the text, and the values made of it, take for each byte. */
const PARSED_PER_BYTE = 16;
const MOST_FIELDS = 1000;

const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
const TYPE = new RegExp(`^${TOKEN}/${TOKEN}`);
const PARAMETER = new RegExp(`[ \\t]*;[ \\t]*(?:(${TOKEN})=(?:"([^"\\\\;]*)"|([^\\s;",]+)))?`, "y");

export function isJson(type: string): boolean {
  return type === "application/json" || type === "text/json" || type.endsWith("+json");
}

interface ContentType {
  readonly type: string;
  readonly parameters: ReadonlyMap<string, string>;
}

const PLAIN_JSON: ContentType = { type: "application/json", parameters: new Map() };

/** Undefined for a header that servers might read in more than one way. */
function readContentType(header: string): ContentType | undefined {
  if (header === "application/json") return PLAIN_JSON;
  const type = TYPE.exec(header)?.[0];
  if (type === undefined) return undefined;
  const parameters = new Map<string, string>();
  for (PARAMETER.lastIndex = type.length; PARAMETER.lastIndex < header.length; ) {
    const [found, name, quoted, bare] = PARAMETER.exec(header) ?? [];
    if (found === undefined || name?.includes("*") || parameters.has(name?.toLowerCase() ?? "")) return undefined;
    if (name !== undefined) parameters.set(name.toLowerCase(), quoted ?? bare ?? "");
  }
  return { type: type.toLowerCase(), parameters };
}

export type Problems = string[] | undefined;

/** One entry of a `content` map. */
class Media {
  private readonly validator: Validator | undefined;
  private cachedShape: Shape | undefined = undefined;
  private readonly encodings: ReadonlyMap<string, { style: string | undefined; explode: boolean | undefined }>;

  constructor(
    private readonly schema: Node,
    encoding: Node,
    schemas: Schemas,
  ) {
    this.validator = schema.value === undefined ? undefined : schemas.validatorOf(schema);
    const read = (each: Node) => ({ style: each.get("style").text(), explode: each.get("explode").flag() });
    this.encodings = new Map(encoding.entries().map(([name, each]) => [name, read(each)]));
  }

  get shape(): Shape {
    this.cachedShape ??= new Shape([this.schema]);
    return this.cachedShape;
  }

  /** Whether a body of this type is read. One that is declared as a file is not, whatever it holds. */
  reads(type: string): boolean {
    if (this.validator === undefined) return false;
    return (isJson(type) || type === FORM || type === MULTIPART) && !this.shape.isFile;
  }

  checkJson(text: string): Problems {
    return this.validator?.problems(parseJson(text, "body"), text.length, "body");
  }

  checkForm(pairs: Iterable<[string, string]>, size: number): Problems {
    const fields = fieldsOf(pairs);
    if (fields.size > MOST_FIELDS) throw new Mismatch(`body has more than ${MOST_FIELDS} fields`);
    const check = (reader: StyleReader) => this.validator?.problems(this.formOf(fields, reader), size, "body");
    const problems = check(AS_TYPED);
    return problems && check(AS_TEXT) && problems;
  }

  /** The property that a field belongs to. */
  ownerOf(field: string): string {
    const base = field.split("[", 1)[0] as string;
    return this.shape.names.has(field) || !this.shape.names.has(base) ? field : base;
  }

  private formOf(fields: Fields, reader: StyleReader): object {
    const { shape } = this;
    const spread = [...shape.names].map((name) => this.spellingOf(name)).filter(isSpread);
    const isSpreadOut = (name: string) => !shape.names.has(name) && spread.some((each) => each.shape.names.has(name));
    const owners = [...fields.keys()].filter((name) => !isSpreadOut(name)).map((name) => this.ownerOf(name));
    const entries = [...new Set([...owners, ...spread.map(({ name }) => name)])].map((name) => {
      const isFree = !shape.names.has(name) && shape.property(name).isAny;
      return [name, isFree ? fields.get(name) : reader.field(fields, this.spellingOf(name), shape.names)];
    });
    return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
  }

  private spellingOf(name: string): Spelling {
    const shape = this.shape.property(name);
    const { style, explode } = this.encodings.get(name) ?? {};
    // Without a word on its style, an object is written as JSON.
    const isJsonText = style === undefined && explode === undefined && shape.has("object") && shape.isCompound;
    const chosen = isJsonText ? "json" : (style ?? "form");
    const place = `body/${shown(name)}`;
    return { name, place, shape, style: chosen, explode: explode ?? (chosen === "form" || chosen === "deepObject") };
  }
}

/** Whether it is an object whose properties are fields of the form itself. */
function isSpread({ style, explode, shape }: Spelling): boolean {
  return style === "form" && explode && shape.names.size > 0;
}

/** A message's body, and the entry that it must fit. */
export class Reading {
  constructor(
    private readonly media: Media,
    private readonly contentType: ContentType,
    private readonly encoding: string,
  ) {}

  /** Throws, or rejects with, a Mismatch. At most `limit` bytes are parsed. */
  check(body: Body, limit: number, borrower: Borrower): Problems | Promise<Problems> {
    const { type, parameters } = this.contentType;
    if (parameters.size > 0 && !/^(?:utf-?8|us-ascii)$/i.test(parameters.get("charset") ?? "utf-8")) {
      throw new Mismatch("body must be in UTF-8", 415);
    }
    if (type !== MULTIPART && body.length > limit)
      throw new Mismatch(`body has more than ${limit} bytes to check`, 413);
    if (type !== MULTIPART && body.length <= AT_ONCE && this.encoding === "") return this.checkWhole(body, limit);
    const size = this.encoding === "" ? Math.min(body.length, limit) : limit;
    return borrowMemory(size * PARSED_PER_BYTE, borrower, async () => {
      await nextTurn(size);
      countGarbage(size);
      if (borrower.ended) return undefined;
      return type === MULTIPART ? this.checkParts(body, limit, size) : this.checkWhole(body, limit);
    });
  }

  private async checkParts(body: Body, limit: number, size: number): Promise<Problems> {
    const { media } = this;
    if (this.encoding !== "") throw new Mismatch("body must not have a Content-Encoding", 415);
    const isWanted = (name: string): boolean => {
      const shape = media.shape.property(media.ownerOf(name));
      return !(shape.has("array") ? shape.items : shape).isOpaque;
    };
    return media.checkForm(await readParts(body, this.contentType.parameters.get("boundary"), isWanted, limit), size);
  }

  private checkWhole(body: Body, limit: number): Problems {
    const first = body.read(0);
    const bytes = this.decoded(first.length === body.length ? first : bytesOf(body), limit);
    if (!isUtf8(bytes)) throw new Mismatch("body is not UTF-8 text");
    const text = (Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes)).toString();
    if (this.contentType.type === FORM) return this.media.checkForm(new URLSearchParams(`?${text}`), text.length);
    return this.media.checkJson(text.charCodeAt(0) === 0xfeff ? text.slice(1) : text);
  }

  private decoded(bytes: Uint8Array, limit: number): Uint8Array {
    if (this.encoding === "") return bytes;
    let inflated: Uint8Array | undefined;
    try {
      inflated = decode(bytes, this.encoding, limit);
    } catch (error) {
      throw new Mismatch((error as Error).message.replace(/^the /, ""));
    }
    if (inflated === undefined) throw new Mismatch(`body inflates to more than ${limit} bytes`, 413);
    return inflated;
  }
}

export class Content {
  private readonly media = new Map<string, Media>();

  constructor(content: Node, schemas: Schemas, unenforced: Unenforced) {
    for (const [written, node] of content.entries()) {
      const type = (written.split(";", 1)[0] as string).trim().toLowerCase();
      const schema = node.get("schema");
      const media = new Media(schema, node.get("encoding"), schemas);
      if (!this.media.has(type)) this.media.set(type, media);
      if (schema.value !== undefined && !media.reads(type) && !media.shape.isFile && !isAnyText(schema)) {
        unenforced(`only JSON and forms are read, so a body declared as ${type} may pass unread`, schema);
      }
    }
  }

  get isEmpty(): boolean {
    return this.media.size === 0;
  }

  /** How the body of a message with these headers is checked: undefined if it is declared, but not read. */
  readingOf(headers: HeaderList): Reading | Mismatch | undefined {
    const { media } = this;
    const contentType = readContentType(headers.get("content-type") ?? "application/octet-stream");
    const type = contentType?.type ?? "";
    const entry = media.get(type) ?? media.get(type.replace(/\/.*/, "/*")) ?? media.get("*/*");
    if (entry === undefined || contentType === undefined) {
      const wanted = `Content-Type must be ${shown([...media.keys()].join(" or "), 200)}`;
      return new Mismatch(this.isEmpty ? "body is not allowed" : wanted, 415);
    }
    return entry.reads(type) ? new Reading(entry, contentType, headers.get("content-encoding") ?? "") : undefined;
  }
}

/** Whether every body fits it. */
function isAnyText(schema: Node): boolean {
  const isNote = (keyword: string) => /^(?:x-.*|description|title|examples?|default|content\w+)$/.test(keyword);
  if (!schema.isMap) return schema.value === true;
  return schema
    .entries()
    .every(([keyword, { value }]) => isNote(keyword) || (keyword === "type" && value === "string"));
}
