/** Turns OpenAPI's Schema Objects, of either version, into JSON Schema 2020-12 for requests or for replies. */
import type { Node } from "./document.ts";
import { FORMATS, HINTS } from "./formats.ts";
import { closureOf, Shape } from "./shape.ts";
import { flawOf, type Schema, type Validator, type Validators } from "./validators.ts";

/** Is told of each thing that is not enforced. Those with the same words are reported once. */
export type Unenforced = (what: string, at: Node) => void;

export interface Dialect {
  readonly is30: boolean;
  /** The mark of a property that does not travel this way: it is never required, */
  readonly mark: "readOnly" | "writeOnly";
  /** and with this it is not allowed. */
  readonly forbidsMarked: boolean;
}

export interface Rules {
  /** Undefined where there is no schema. */
  readonly validator: Validator | undefined;
  readonly shape: Shape;
}

/** What the schemas that apply to the same value have already said. */
interface Around {
  /** The schemas that were entered by `$ref`. */
  readonly entered: readonly unknown[];
  /** The names of marked properties. */
  readonly marked: readonly string[];
  readonly depth: number;
}

const words = (text: string): Set<string> => new Set(text.split(/\s+/));

const COPIED = words(`type const enum multipleOf maximum minimum exclusiveMaximum exclusiveMinimum maxLength minLength
  maxItems minItems uniqueItems maxContains minContains maxProperties minProperties dependentRequired`);
const OF_PARTS = words("items contains additionalProperties propertyNames unevaluatedItems unevaluatedProperties");
const OF_WHOLE = words("not if then else");
const LISTS = words("allOf anyOf oneOf");
const NOTES = words(`title description default example examples deprecated readOnly writeOnly xml externalDocs summary
  $comment $schema $id $anchor $defs definitions contentMediaType contentEncoding`);

const DEEPEST = 100;
/** YAML's aliases can make a small file very large. */
const MOST_SCHEMAS = 500_000;

/** Most parameters have one of a few flat schemas, which are then read once. */
function identityOf({ value, isMap }: Node): unknown {
  const isFlat =
    isMap && Object.entries(value as object).every(([key, it]) => key !== "$ref" && typeof it !== "object");
  return isFlat ? JSON.stringify(value) : value;
}

export class Schemas {
  private readonly rules = new Map<unknown, Rules>();
  /** For each schema that is referred to, its names: it has several if what is around it changes its meaning. */
  private readonly names = new Map<unknown, Map<string, string>>();
  private readonly numbers = new Map<unknown, number>();
  private readonly pending: (() => void)[] = [];
  private defined = 0;
  private converted = 0;

  constructor(
    private readonly validators: Validators,
    private readonly dialect: Dialect,
    private readonly unenforced: Unenforced,
  ) {}

  /** Throws a DocumentError for a schema that is not one. */
  rulesOf(written: Node): Rules {
    const isReference = written.isMap && Object.keys(written.value as object).join() === "$ref";
    const schema = isReference ? written.get("$ref").target() : written;
    return this.rules.getOrInsertComputed(identityOf(schema), () => {
      if (schema.value === undefined) return { validator: undefined, shape: new Shape([]) };
      const name = this.nameOf(schema, { entered: [], marked: [], depth: 0 });
      for (let define = this.pending.pop(); define !== undefined; define = this.pending.pop()) define();
      return { validator: this.validators.validator(name), shape: new Shape([schema]) };
    });
  }

  private nameOf(schema: Node, around: Around): string {
    const reached = around.entered.length === 0 ? [] : closureOf([schema]).map(({ value }) => value);
    const entered = around.entered.filter((each) => reached.includes(each));
    const numbers = entered.map((each) => this.numbers.getOrInsert(each, this.numbers.size));
    const variants = this.names.getOrInsertComputed(schema.value, () => new Map());
    return variants.getOrInsertComputed(JSON.stringify([numbers, around.marked]), () => {
      const name = `${this.dialect.mark}-${this.defined++}`;
      this.pending.push(() => {
        const converted = this.convert(schema, {
          entered: [...entered, schema.value],
          marked: around.marked,
          depth: 0,
        });
        const flaw = flawOf(converted);
        if (flaw === undefined) return this.validators.add(name, converted);
        const at = flaw.path.reduce((node, key) => node.get(Array.isArray(node.value) ? Number(key) : key), schema);
        throw at.error(`this schema is not valid: ${flaw.path.at(-1) ?? "it"} ${flaw.message}`);
      });
      return name;
    });
  }

  /** A parent that lists its children, which each include the parent, would otherwise never come to an end. */
  private reference(target: Node, around: Around): Schema {
    return around.entered.includes(target.value) ? true : { $ref: this.nameOf(target, around) };
  }

  private isMarked(property: Node): boolean {
    return closureOf([property], ["allOf"]).some((schema) => schema.get(this.dialect.mark).value === true);
  }

  private markedIn(schema: Node, inherited: readonly string[]): readonly string[] {
    const properties = closureOf([schema], ["allOf"]).flatMap((each) => each.get("properties").entries());
    const own = properties.filter(([, property]) => this.isMarked(property)).map(([name]) => name);
    return own.length === 0 ? inherited : [...new Set([...inherited, ...own])].sort();
  }

  private convert(schema: Node, outer: Around): Schema {
    if (typeof schema.value === "boolean") return schema.value;
    if (!schema.isMap) throw schema.error("a schema must be an object");
    if (outer.depth > DEEPEST || ++this.converted > MOST_SCHEMAS)
      throw schema.error("this schema is too deep or large");
    const around = { entered: outer.entered, marked: this.markedIn(schema, outer.marked), depth: outer.depth + 1 };
    const result: Record<string, unknown> = {};
    const also: Schema[] = [];
    const ignoresSiblings = this.dialect.is30 && schema.get("$ref").value !== undefined;
    for (const [keyword, node] of schema.entries()) {
      if (NOTES.has(keyword) || keyword.startsWith("x-") || (keyword === "nullable" && this.dialect.is30)) continue;
      if (keyword === "$ref") also.push(this.reference(node.target(), around));
      else if (ignoresSiblings) this.unenforced("OpenAPI 3.0 ignores a keyword beside $ref", node);
      else Object.assign(result, this.keyword(keyword, node, schema, around));
    }
    if (!ignoresSiblings) also.push(...this.discriminate(schema, result));
    if (also.length > 0) result.allOf = [...((result.allOf as Schema[]) ?? []), ...also];
    if (!this.dialect.is30 || schema.get("nullable").value !== true) return result;
    const isPlain = typeof result.type === "string" && !["enum", "not", ...LISTS].some((key) => key in result);
    return isPlain ? { ...result, type: [result.type, "null"] } : { if: { type: "null" }, else: result };
  }

  /** What one keyword of `schema` becomes. */
  private keyword(keyword: string, node: Node, schema: Node, around: Around): object | undefined {
    const { value } = node;
    const part = (each: Node): Schema => this.convert(each, { entered: [], marked: [], depth: around.depth });
    const whole = (each: Node): Schema => this.convert(each, around);
    const map = (convert: (each: Node, key: string) => Schema): object => ({
      [keyword]: Object.fromEntries(node.entries().map(([key, each]) => [key, convert(each, key)])),
    });
    switch (keyword) {
      case "minimum":
      case "maximum": {
        const exclusive = keyword === "minimum" ? "exclusiveMinimum" : "exclusiveMaximum";
        return { [schema.get(exclusive).value === true ? exclusive : keyword]: value };
      }
      case "exclusiveMinimum":
      case "exclusiveMaximum":
        return typeof value === "boolean" ? undefined : { [keyword]: value };
      case "enum":
        return node.items().length === 0 ? { not: true } : { enum: value };
      case "required":
        if (!Array.isArray(value)) return void this.unenforced("a schema's required must be a list of names", node);
        return { required: [...new Set(value)].filter((name) => !around.marked.includes(name)) };
      case "properties":
        return map((each) => (this.dialect.forbidsMarked && this.isMarked(each) ? false : part(each)));
      case "patternProperties":
        return map((each, source) => {
          if (!this.canRun(source)) throw each.error("this pattern cannot run in linear time: rewrite it");
          return part(each);
        });
      case "dependentSchemas":
        return map(whole);
      case "prefixItems":
        return { prefixItems: node.items().map(part) };
      case "pattern":
        if (this.canRun(node.text() ?? "")) return { pattern: value };
        return void this.unenforced("a pattern cannot run in linear time, or is not valid", node);
      case "format":
        if (Object.hasOwn(FORMATS, node.text() ?? "")) return { format: value };
        return HINTS.includes(value) ? undefined : void this.unenforced(`the format "${value}" is not known`, node);
      case "nullable":
        return void this.unenforced('OpenAPI 3.1 has "null" among the types in place of nullable', node);
      case "discriminator":
        return undefined;
    }
    if (/^m..Length$/.test(keyword) && new Shape([schema]).isFile) {
      return void this.unenforced("a file's length is bounded only by [forward] max_body", node);
    }
    if (keyword === "items" && Array.isArray(value)) return { prefixItems: node.items().map(part) };
    if (COPIED.has(keyword)) return { [keyword]: value };
    if (OF_PARTS.has(keyword)) return { [keyword]: part(node) };
    if (OF_WHOLE.has(keyword)) return { [keyword]: whole(node) };
    if (LISTS.has(keyword)) return { [keyword]: node.items().map(whole) };
    return void this.unenforced(`the keyword "${keyword}" is not known`, node);
  }

  /** With a discriminator, one property chooses the alternative. It takes the alternatives out of `result`. */
  private discriminate(schema: Node, result: Record<string, unknown>): Schema[] {
    const discriminator = schema.get("discriminator");
    if (discriminator.value === undefined) return [];
    const property = discriminator.get("propertyName").text();
    const keyword = "oneOf" in result ? "oneOf" : "anyOf";
    const references = schema
      .get(keyword)
      .items()
      .map((branch) => branch.get("$ref"));
    if (property === undefined || references.length === 0 || references.some(({ value }) => value === undefined)) {
      this.unenforced("a discriminator chooses only among the $refs of a oneOf or an anyOf", discriminator);
      return [];
    }
    const mapping = discriminator.get("mapping").entries();
    const values = references.map((reference) => {
      const target = reference.target();
      const name = target.key ?? /([^/]*)\.\w+$/.exec(reference.text() ?? "")?.[1];
      const isIt = (to: Node) =>
        /[#/]|\.(?:json|ya?ml)$/.test(`${to.value}`) ? to.target().value === target.value : to.value === name;
      const mapped = mapping.filter(([, to]) => isIt(to)).map(([value]) => value);
      return mapped.length > 0 ? mapped : [`${name}`];
    });
    const branches = result[keyword] as Schema[];
    delete result[keyword];
    const is = (allowed: string[]) => ({ required: [property], properties: { [property]: { enum: allowed } } });
    const choices = branches.map((branch, i) => ({ if: { not: is(values[i] ?? []) }, else: branch }));
    return [{ type: "object", ...is([...new Set(values.flat())]) }, ...choices];
  }

  private canRun(pattern: string): boolean {
    try {
      this.validators.pattern(pattern);
      return true;
    } catch {
      return false;
    }
  }
}
