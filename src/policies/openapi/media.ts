import { FORM, isJson, MULTIPART } from "./content-type.ts";
import type { Node } from "./document.ts";
import { parseJson } from "./json.ts";
import { Mismatch, shown } from "./mismatch.ts";
import type { Schemas } from "./schemas.ts";
import type { Shape } from "./shape.ts";
import { AS_TEXT, AS_TYPED, type Fields, fieldsOf, type Spelling, type StyleReader } from "./styles.ts";
import type { Validator } from "./validators.ts";

const MOST_FIELDS = 1000;
const LONGEST_NAME = 256;

export type Problems = string[] | undefined;

/** One entry of a `content` map. */
export class Media {
  private readonly validator: Validator | undefined;
  readonly shape: Shape;
  private readonly encodings: ReadonlyMap<string, { style: string | undefined; explode: boolean | undefined }>;

  constructor(schema: Node, encoding: Node, schemas: Schemas) {
    ({ validator: this.validator, shape: this.shape } = schemas.rulesOf(schema));
    const read = (each: Node) => ({ style: each.get("style").text(), explode: each.get("explode").flag() });
    this.encodings = new Map(encoding.entries().map(([name, each]) => [name, read(each)]));
  }

  /** Whether a body of this type is read. One that is declared as a file is not, whatever it holds. */
  reads(type: string): boolean {
    if (this.validator === undefined) return false;
    return (isJson(type) || type === FORM || type === MULTIPART) && !this.shape.isFile;
  }

  checkJson(text: string): Problems {
    return this.validator?.problems(parseJson(text, "body"), text.length, "body");
  }

  checkUrlEncoded(text: string): Problems {
    if (text.split("&", MOST_FIELDS + 1).length > MOST_FIELDS) {
      throw new Mismatch(`body has more than ${MOST_FIELDS} fields`);
    }
    return this.checkForm(new URLSearchParams(`?${text}`), text.length);
  }

  checkForm(pairs: Iterable<[string, string]>, size: number): Problems {
    const fields = fieldsOf(pairs);
    if (fields.keys().some((name) => name.length > LONGEST_NAME))
      throw new Mismatch("body has a name that is too long");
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
