/** The parameters of an operation, and the headers of a reply. */
import { cookiePairs } from "../../http/cookies.ts";
import { fromByteString, type HeaderList, toByteString } from "../../http/headers.ts";
import { decodePath } from "../../http/path.ts";
import { isJson } from "./content-type.ts";
import type { Node } from "./document.ts";
import { Mismatch } from "./mismatch.ts";
import type { Schemas } from "./schemas.ts";
import { AS_TEXT, AS_TYPED, type Fields, fieldsOf, only, type Spelling, type StyleReader } from "./styles.ts";
import type { Validator } from "./validators.ts";

/** The first is the default. */
const STYLES: Readonly<Record<string, readonly string[]>> = {
  path: ["simple", "label", "matrix"],
  query: ["form", "spaceDelimited", "pipeDelimited", "deepObject"],
  header: ["simple"],
  cookie: ["form"],
};

/** OpenAPI describes these elsewhere, and ignores parameters of their names. */
const IGNORED_HEADERS = ["accept", "content-type", "authorization"];

export interface Parameter extends Spelling {
  readonly location: string;
  readonly required: boolean;
  readonly allowsEmpty: boolean;
  readonly validator: Validator | undefined;
}

export interface Head {
  readonly values: ReadonlyMap<string, string>;
  readonly query: string | undefined;
  readonly headers: HeaderList;
}

export function readParameter(node: Node, name: string, location: string, schemas: Schemas): Parameter {
  const styles = Object.hasOwn(STYLES, location) ? STYLES[location] : undefined;
  if (styles === undefined) throw node.get("in").error("a parameter is in path, query, header or cookie");
  const style = node.get("style").text() ?? (styles[0] as string);
  if (!styles.includes(style))
    throw node.get("style").error(`a ${location} parameter's style is ${styles.join(" or ")}`);
  const [type, media] = node.get("content").entries()[0] ?? ["", node];
  return {
    name: location === "header" ? name.toLowerCase() : name,
    location,
    place: `${location}/${name}`,
    style: isJson(type.split(";", 1)[0] as string) ? "json" : style,
    explode: node.get("explode").flag() ?? (style === "form" || style === "deepObject"),
    required: node.get("required").flag() ?? false,
    allowsEmpty: node.get("allowEmptyValue").flag() ?? false,
    ...schemas.rulesOf(media.get("schema")),
  };
}

function cookiesOf(headers: HeaderList): Fields {
  const decoded = (value: string) => fromByteString(decodePath(toByteString(value)));
  return fieldsOf(
    cookiePairs(fromByteString(headers.get("cookie") ?? "")).map(([name, value]) => [name, decoded(value)]),
  );
}

export class Parameters {
  readonly hasMatrix: boolean;
  private readonly list: readonly Parameter[];
  private readonly names: Readonly<Record<string, ReadonlySet<string>>>;

  /** Of two with the same name and location, the later counts. */
  constructor(parameters: readonly Parameter[]) {
    const heeded = parameters.filter(({ location, name }) => location !== "header" || !IGNORED_HEADERS.includes(name));
    this.list = [...new Map(heeded.map((each) => [`${each.location} ${each.name}`, each])).values()];
    const namesIn = (wanted: string) =>
      new Set(this.list.filter(({ location }) => location === wanted).map(({ name }) => name));
    this.hasMatrix = this.list.some(({ style }) => style === "matrix");
    this.names = { query: namesIn("query"), cookie: namesIn("cookie") };
  }

  /** Adds what is wrong to `problems`. */
  check(head: Head, problems: string[]): void {
    let query: Fields | undefined;
    let cookies: Fields | undefined;
    for (const parameter of this.list) {
      const { location } = parameter;
      if (location === "query") query ??= fieldsOf(new URLSearchParams(`?${fromByteString(head.query ?? "")}`));
      if (location === "cookie") cookies ??= cookiesOf(head.headers);
      try {
        const found = this.problemsOf(parameter, head, location === "query" ? query : cookies);
        if (found !== undefined) problems.push(...found);
      } catch (error) {
        if (!(error instanceof Mismatch)) throw error;
        problems.push(error.text);
      }
    }
  }

  private problemsOf(parameter: Parameter, head: Head, fields: Fields | undefined): string[] | undefined {
    const { validator, place, required, allowsEmpty } = parameter;
    const value = this.read(AS_TYPED, parameter, head, fields);
    if (value === undefined) return required && parameter.location !== "path" ? [`${place} is required`] : undefined;
    if (allowsEmpty && value === "") return undefined;
    const size = typeof value === "object" ? JSON.stringify(value).length : 0;
    const problems = validator?.problems(value, size, place);
    return problems && validator?.problems(this.read(AS_TEXT, parameter, head, fields), size, place) && problems;
  }

  private read(reader: StyleReader, parameter: Parameter, head: Head, fields: Fields | undefined): unknown {
    const { location, name, shape, place } = parameter;
    if (location === "path") {
      const text = head.values.get(name);
      return text === undefined ? undefined : reader.single(text, parameter);
    }
    if (location !== "header") return reader.field(fields as Fields, parameter, this.names[location] as Set<string>);
    const lines = head.headers.all(name);
    if (lines.length === 0) return undefined;
    const isList = parameter.style !== "json" && (shape.has("array") || shape.has("object"));
    // `Set-Cookie` is the one header whose lines can never be joined.
    const text = name === "set-cookie" ? (lines[0] as string) : isList ? lines.join(",") : only(lines, place);
    return reader.single(fromByteString(text), parameter);
  }
}
