/** The bodies that a request or a reply may have, by media type. */
import { isUtf8 } from "node:buffer";
import { type Body, bytesOf } from "../../http/body.ts";
import type { HeaderList } from "../../http/headers.ts";
import { nextTurn } from "../../runtime/body-turns.ts";
import { type Borrower, borrowMemory } from "../../runtime/borrow.ts";
import { countGarbage } from "../../runtime/garbage.ts";
import { decode } from "../../sandbox/codings.ts";
import { type ContentType, FORM, MULTIPART, readContentType } from "./content-type.ts";
import type { Node } from "./document.ts";
import { Media, type Problems } from "./media.ts";
import { Mismatch, shown } from "./mismatch.ts";
import { readParts } from "./multipart.ts";
import type { Schemas, Unenforced } from "./schemas.ts";

/** A body up to this size is checked at once. A larger one waits for its turn, and for memory. */
const AT_ONCE = 8 * 1024;
/** About what the text, and the values made of it, take for each byte. */
const PARSED_PER_BYTE = 32;
/** How many times longer that takes than scanning it. */
const PARSING_EFFORT = 8;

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
      await nextTurn(size * PARSING_EFFORT);
      countGarbage(size * PARSING_EFFORT);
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
    const text = (Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes)).toString();
    if (text.includes("\ufffd") && !isUtf8(bytes)) throw new Mismatch("body is not UTF-8 text");
    if (this.contentType.type === FORM) return this.media.checkUrlEncoded(text);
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
