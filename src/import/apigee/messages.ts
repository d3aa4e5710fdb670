/** What an AssignMessage or a RaiseFault policy does to the reply to a fault. */

import { headerProblem } from "../../policies/fault-rule/headers.ts";
import { literalTemplate } from "../../policies/fault-rule/template.ts";
import type { XmlElement } from "../../policies/json-threat/xml.ts";
import { isVariable } from "../../policy/variables.ts";
import type { Notes } from "../notes.ts";
import type { Part } from "./bundle.ts";
import { find, findAll, noteOthers, textOf } from "./elements.ts";

/** The keys of a fault rule so far. */
export interface Message {
  readonly status?: number | undefined;
  /** By name in lower case. */
  readonly headers: Readonly<Record<string, readonly string[]>>;
  readonly body?: string | undefined;
  /** A RaiseFault has ended the rule. */
  readonly final: boolean;
}

export type Edit = (message: Message) => Message;

export const UNCHANGED: Message = { headers: {}, final: false };

/** The names that the reply to a fault goes by. */
const REPLY_VARIABLES = ["", "error", "message", "response"];

class MessageReader {
  constructor(
    readonly file: string,
    readonly notes: Notes,
  ) {}

  /** `element` holds the `<Set>` and the `<Add>`. */
  edit(element: XmlElement | undefined, final: boolean): Edit {
    const [set, add] = [find(element, "Set"), find(element, "Add")];
    noteOthers(set, ["StatusCode", "Headers", "Payload"], this.file, this.notes);
    noteOthers(add, ["Headers"], this.file, this.notes);
    const status = this.#status(textOf(set, "StatusCode"));
    const payload = find(set, "Payload");
    const body = payload && this.#payload(payload);
    const type = payload?.attributes.contentType;
    const replaced = [...(type ? this.#header("content-type", type) : []), ...this.#headers(set)];
    const added = this.#headers(add);

    return (message) => {
      const headers = new Map([
        ...Object.entries(message.headers),
        ...replaced.map(([key, value]) => [key, [value]] as const),
      ]);
      for (const [key, value] of added)
        headers.set(key, key === "content-type" ? [value] : [...(headers.get(key) ?? []), value]);
      return {
        status: status ?? message.status,
        headers: Object.fromEntries(headers),
        body: body ?? message.body,
        final,
      };
    };
  }

  #status(text: string | undefined): number | undefined {
    if (text === undefined || text === "{error.status.code}" || text === "{message.status.code}") return undefined;
    if (/^[2-5]\d\d$/.test(text)) return Number(text);
    this.notes.add(this.file, `the status ${text} is not a number from 200 to 599, so the fault keeps its own`);
    return undefined;
  }

  #headers(parent: XmlElement | undefined): [string, string][] {
    return findAll(parent, "Headers", "Header").flatMap(({ attributes, text }) =>
      this.#header(attributes.name ?? "", text),
    );
  }

  #header(name: string, text: string): [string, string][] {
    const value = this.#template(text.replace(/[ \t]*\n\s*/g, " "));
    const problem = headerProblem(name, value);
    if (problem) this.notes.add(this.file, problem);
    return problem ? [] : [[name.toLowerCase(), value]];
  }

  #payload({ attributes, children, text, node }: XmlElement): string {
    // An XML payload is written as elements, and not as text.
    const markup = () =>
      Bun.XML.stringify({ ...node, name: "p", attributes: {} })
        .slice(3, -4)
        .trim();
    return this.#template(children.length > 0 ? markup() : text, attributes.variablePrefix, attributes.variableSuffix);
  }

  /** Apigee's `{name}` becomes `${name}`. Braces around anything else, as in JSON, are text. */
  #template(source: string, prefix?: string, suffix?: string): string {
    const [open, close] = [prefix ? RegExp.escape(prefix) : String.raw`(?<!\\)\{`, RegExp.escape(suffix || "}")];
    const variable = String.raw`[A-Za-z_][\w.-]{0,255}`;
    const reference = new RegExp(String.raw`${open}(${variable}(?:\([^(){}]{0,255}\)|:[^{}"]{0,255}?)?)${close}`);
    const pieces = source.split(reference);
    let converted = "";
    let text = "";
    for (const [i, piece] of pieces.entries()) {
      const name = i % 2 === 1 ? this.#variable(piece) : undefined;
      if (i % 2 === 0) text += prefix ? piece : piece.replaceAll("\\{", "{");
      if (name === undefined) continue;
      converted += `${literalTemplate(text, true)}\${${name}}`;
      text = "";
    }
    return converted + literalTemplate(text, false);
  }

  #variable(reference: string): string | undefined {
    // Values are always escaped here, so the functions that do that are not needed.
    const [name = "", fallback] = reference.replace(/^(?:escapeJSON|escapeXML|encodeHTML)\((.*)\)$/, "$1").split(":");
    if (!isVariable(name)) this.notes.add(this.file, `{${reference}} has no value in Sluice, so it is left out`);
    else if (fallback !== undefined) this.notes.add(this.file, `{${reference}} loses its default value`);
    return isVariable(name) ? name : undefined;
  }
}

/** Undefined for a policy of another kind, or one that works on another message. */
export function editOf({ file, root }: Part, notes: Notes): Edit | undefined {
  const reader = new MessageReader(file, notes);
  const common = ["IgnoreUnresolvedVariables"];
  if (root.name === "RaiseFault") {
    const response = find(root, "FaultResponse");
    noteOthers(root, [...common, "FaultResponse"], file, notes);
    noteOthers(response, ["Set", "Add"], file, notes);
    const edit = reader.edit(response, true);
    // It raises a fault of its own, whose status is 500 unless it sets one.
    return () => edit({ ...UNCHANGED, status: 500 });
  }
  if (root.name !== "AssignMessage" || !REPLY_VARIABLES.includes(textOf(root, "AssignTo") ?? "")) return undefined;
  noteOthers(root, [...common, "AssignTo", "Set", "Add"], file, notes);
  return reader.edit(root, false);
}
