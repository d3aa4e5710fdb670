import type { Node } from "./document.ts";

const COMBINERS = ["allOf", "oneOf", "anyOf"];

/** `schemas`, and all that they apply to the same value through `$ref` and `keywords`. */
export function closureOf(schemas: readonly Node[], keywords: readonly string[] = COMBINERS): Node[] {
  const found = new Map<unknown, Node>();
  const visit = (schema: Node): void => {
    if (!schema.isMap || found.has(schema.value)) return;
    found.set(schema.value, schema);
    if (schema.get("$ref").value !== undefined) visit(schema.get("$ref").target());
    for (const keyword of keywords) for (const branch of schema.get(keyword).items()) visit(branch);
  };
  schemas.forEach(visit);
  return [...found.values()];
}

/** What kinds of value a schema may take, which says how to read one from text. */
export class Shape {
  private readonly schemas: readonly Node[];
  private readonly types: ReadonlySet<unknown>;
  private readonly members = new Map<string, Shape>();
  private other: Shape | undefined = undefined;
  private item: Shape | undefined = undefined;
  /** Those of the properties that it declares. */
  readonly names: ReadonlySet<string>;
  readonly isFile: boolean;

  constructor(schemas: readonly Node[]) {
    this.schemas = closureOf(schemas);
    this.names = new Set(this.each("properties").flatMap((properties) => Object.keys(properties.value ?? {})));
    const types = new Set(this.each("type").flatMap(({ value }) => value));
    if (this.each("items").length > 0) types.add("array");
    if (this.names.size > 0) types.add("object");
    this.types = types;
    const isBinary = this.each("format").some(({ value }) => value === "binary");
    const isRaw = this.each("contentMediaType").length > 0 && this.each("contentEncoding").length === 0;
    this.isFile = (isBinary || isRaw) && !types.has("object") && !types.has("array");
  }

  has(type: string): boolean {
    return this.types.has(type);
  }

  /** Whether it leaves the type open. */
  get isAny(): boolean {
    return this.types.size === 0;
  }

  /** Whether it takes nothing but arrays and objects. */
  get isCompound(): boolean {
    return !this.isAny && !["string", "number", "integer", "boolean"].some((type) => this.has(type));
  }

  /** Whether it says nothing of a part's content, or says that it is a file. */
  get isOpaque(): boolean {
    return this.isFile || (this.isAny && this.each("enum").length + this.each("const").length === 0);
  }

  get items(): Shape {
    this.item ??= new Shape(this.each("items"));
    return this.item;
  }

  property(name: string): Shape {
    if (!this.names.has(name)) {
      this.other ??= new Shape(this.each("additionalProperties"));
      return this.other;
    }
    return this.members.getOrInsertComputed(name, () => new Shape(this.each("properties").map((all) => all.get(name))));
  }

  private each(keyword: string): Node[] {
    return this.schemas.map((schema) => schema.get(keyword)).filter(({ value }) => value !== undefined);
  }
}
