export const FORM = "application/x-www-form-urlencoded";
export const MULTIPART = "multipart/form-data";

const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
const TYPE = new RegExp(`^${TOKEN}/${TOKEN}`);
const PARAMETER = new RegExp(`[ \\t]*;[ \\t]*(?:(${TOKEN})=(?:"([^"\\\\;]*)"|([^\\s;",]+)))?`, "y");

export function isJson(type: string): boolean {
  return type === "application/json" || type === "text/json" || type.endsWith("+json");
}

export interface ContentType {
  readonly type: string;
  readonly parameters: ReadonlyMap<string, string>;
}

const PLAIN_JSON: ContentType = { type: "application/json", parameters: new Map() };

/** Undefined for a header that servers might read in more than one way. */
export function readContentType(header: string): ContentType | undefined {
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
