/** Apigee's XML files, as exported. */

export interface XmlElement {
  /** Without its namespace prefix. */
  readonly name: string;
  readonly attributes: Readonly<Record<string, string>>;
  readonly children: readonly XmlElement[];
  /** Its own character data, trimmed. */
  readonly text: string;
  /** The parser's node, for content that mixes text and markup. */
  readonly node: Bun.XML.Node;
}

const DEEPEST = 64;

/** Exports have licence comments before the declaration, where XML allows nothing. */
function withoutProlog(text: string): string {
  let start = 0;
  for (;;) {
    while (/\s/.test(text[start] ?? "")) start++;
    const closer = text.startsWith("<!--", start) ? "-->" : text.startsWith("<?", start) ? "?>" : undefined;
    const end = closer === undefined ? -1 : text.indexOf(closer, start + 2);
    if (closer === undefined || end < 0) return text.slice(0, start).replace(/[^\n]/g, "") + text.slice(start);
    start = end + closer.length;
  }
}

function toElement(node: Bun.XML.Node, depth: number): XmlElement {
  if (depth > DEEPEST) throw new Error(`its elements are nested more than ${DEEPEST} deep`);
  return {
    name: node.name.slice(node.name.indexOf(":") + 1),
    attributes: node.attributes,
    children: node.children.flatMap((child) =>
      typeof child === "object" && "name" in child ? [toElement(child, depth + 1)] : [],
    ),
    text: node.children
      .filter((child) => typeof child === "string")
      .join("")
      .trim(),
    node,
  };
}

/** The root element. Throws an Error fit for the operator. */
export function parseXml(text: string): XmlElement {
  try {
    return toElement(Bun.XML.parse(withoutProlog(text), { compact: false }), 1);
  } catch (error) {
    throw new Error(`this is not valid XML: ${(error as Error).message.replace(/^XML Parse error: /i, "")}`);
  }
}

/** An attribute such as `enabled="true"`; undefined if it is absent. */
export function booleanAttribute({ attributes }: XmlElement, name: string): boolean | undefined {
  const value = attributes[name]?.trim().toLowerCase();
  if (value === undefined || value === "") return undefined;
  if (value === "true" || value === "1") return true;
  if (value === "false" || value === "0") return false;
  throw new Error(`${name}=${JSON.stringify(attributes[name])} must be "true" or "false"`);
}
