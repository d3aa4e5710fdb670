/** What an AssignMessage in a flow does to headers, as nginx directives. */
import { isFieldValue, isToken, toByteString } from "../../http/headers.ts";
import type { XmlElement } from "../../policies/json-threat/xml.ts";
import { quoteWord } from "../snippet.ts";
import { formatCondition } from "./conditions.ts";
import type { Draft } from "./draft.ts";
import { find, findAll, noteOthers, others, textOf } from "./elements.ts";
import type { Run } from "./flows.ts";

const NGINX_VARIABLES = new Map([
  ["client.ip", "remote_addr"],
  ["client.resolved.ip", "remote_addr"],
  ["client.scheme", "scheme"],
  ["messageid", "request_id"],
  ["proxy.client.ip", "remote_addr"],
  ["request.querystring", "args"],
  ["request.uri", "request_uri"],
  ["request.verb", "request_method"],
]);

/** Without these, a client could reach more of the upstream than the proxy let it. */
const CONFINES = /^(?:target\.url|target\.copy\.\w+|(?:request|message)\.(?:verb|path|uri))$/;

/** The name of nginx's variable for a request header. */
export function headerVariable(variable: string): string | undefined {
  const name = /^request\.header\.([A-Za-z\d-]+)$/.exec(variable)?.[1];
  return name && `http_${name.toLowerCase().replaceAll("-", "_")}`;
}

/** A message template in nginx's spelling; undefined if it has none. */
function nginxValue(template: string, { constants }: Draft): string | undefined {
  const pieces = template.split(/\{([A-Za-z_][^{}"\s]*)\}/).map((piece, i) => {
    const variable = i % 2 === 1 && !constants.has(piece) && (NGINX_VARIABLES.get(piece) ?? headerVariable(piece));
    if (variable) return `\${${variable}}`;
    const text = i % 2 === 1 ? constants.get(piece) : piece;
    // nginx has no way to write a dollar sign.
    return text?.includes("$") ? undefined : text;
  });
  return pieces.includes(undefined) ? undefined : pieces.join("");
}

function isHeaderName(name: string): boolean {
  return isToken(name) && !/[*$]|^-/.test(name);
}

/** If the value or the condition is not known, the header is removed, so that a client cannot supply it. */
export function setRequestHeader({ policy, when }: Run, draft: Draft, name: string, value: string | undefined): void {
  if (!isHeaderName(name)) return;
  draft.changedHeaders.add(name.toLowerCase());
  const sets = when === true && value !== undefined;
  const directive = sets
    ? `more_set_input_headers ${quoteWord(`${name}: ${value}`)};`
    : `more_clear_input_headers ${quoteWord(name)};`;
  draft.snippet.add(directive, policy.file);
}

class Assignment {
  readonly #file: string;

  constructor(
    private readonly run: Run,
    private readonly draft: Draft,
  ) {
    this.#file = run.policy.file;
  }

  variable(element: XmlElement, isRequest: boolean): void {
    const name = textOf(element, "Name") ?? "";
    const isPlain = others(element, ["Name", "Value"]).length === 0;
    const value = isPlain ? (textOf(element, "Value") ?? "") : undefined;
    const [, owner, header] = /^(request|response|message)\.header\.(.+)$/.exec(name) ?? [];
    if (header) {
      const ref = textOf(element, "Ref");
      const template = value ?? textOf(element, "Template") ?? `{${ref ?? "unknown"}}`;
      this.#set(owner === "message" ? isRequest : owner === "request", header, template);
    } else if (CONFINES.test(name)) this.confines(name);
    else if (value === undefined || this.run.when !== true) this.draft.constants.delete(name);
    else this.draft.constants.set(name, value);
  }

  confines(what: string): void {
    const remedy = "set upstream and methods, or add a rewrite to [api.nginx]";
    if (this.run.direction === "request") this.draft.close(this.run, `sets ${what}`, remedy);
  }

  remove(element: XmlElement, isRequest: boolean): void {
    const named = findAll(element, "Headers", "Header").map(({ attributes }) => attributes.name?.trim() ?? "");
    const removesAll = named.length === 0 && (element.children.length === 0 || find(element, "Headers") !== undefined);
    for (const name of removesAll ? ["*"] : named.filter(isHeaderName)) {
      if (isRequest) this.draft.changedHeaders.add(name.toLowerCase());
      this.draft.snippet.add(`more_clear_${isRequest ? "input_" : ""}headers ${quoteWord(name)};`, this.#file);
    }
    const rest = element.children.filter(({ name }) => name !== "Headers");
    for (const { name } of rest) this.draft.notes.add(this.#file, `<Remove> of <${name}> has no equivalent`);
  }

  /** `element` is a `<Set>` or an `<Add>`. */
  headers(element: XmlElement, isRequest: boolean): void {
    for (const { attributes, text } of findAll(element, "Headers", "Header")) {
      this.#set(isRequest, attributes.name?.trim() ?? "", text.replace(/\s*\n\s*/g, " "), element.name === "Add");
    }
  }

  /** The status and the body of a proxy that has no target. Gives the names of the elements that it read. */
  answer(set: XmlElement): string[] {
    const { answer } = this.draft;
    if (!answer || this.run.when !== true) return [];
    const [status = "", payload] = [textOf(set, "StatusCode"), find(set, "Payload")];
    const hasStatus = /^(?:2\d\d|4[0-3]\d|5\d\d)$/.test(status);
    if (hasStatus) answer.status = Number(status);
    const isPlain =
      payload?.children.length === 0 && !payload.attributes.variablePrefix && !/\$|\{[A-Za-z_]/.test(payload.text);
    if (isPlain) answer.body = payload.text;
    if (isPlain && payload.attributes.contentType) this.#set(false, "Content-Type", payload.attributes.contentType);
    return [...(hasStatus ? ["StatusCode", "ReasonPhrase"] : []), ...(isPlain ? ["Payload"] : [])];
  }

  #set(isRequest: boolean, name: string, template: string, appends = false): void {
    const { run, draft } = this;
    const written = isHeaderName(name) ? nginxValue(template, draft) : undefined;
    const value = written !== undefined && isFieldValue(toByteString(written)) ? written : undefined;
    const problem =
      value === undefined
        ? `Sluice cannot write \`${template}\``
        : `routing cannot decide \`${formatCondition(run.when)}\``;
    if (value === undefined || run.when !== true) {
      draft.notes.add(this.#file, `${problem}, so the header ${name} is ${isRequest ? "removed" : "not set"}`);
    } else if (!isRequest) {
      draft.snippet.add(`more_set_headers ${appends ? "-a " : ""}${quoteWord(`${name}: ${value}`)};`, this.#file);
    }
    if (isRequest) setRequestHeader(run, draft, name, value);
  }
}

/** Also for an HTTPModifier, which is the same without variables and payloads. */
export function assignMessage(run: Run, draft: Draft): void {
  const { file, root } = run.policy;
  const assignment = new Assignment(run, draft);
  const assignTo = find(root, "AssignTo");
  const named = assignTo?.text || "message";
  const message = named === "message" ? run.direction : named;
  const isRequest = message === "request";
  // A target's reply replaces what was done to the response before, and a change to the request after it comes too late.
  const applies = message === run.direction || (message === "response" && draft.answer !== undefined);
  const read = ["AssignTo", "AssignVariable", "IgnoreUnresolvedVariables"];

  // As in Apigee, the elements take effect in the order in which they are written.
  for (const element of root.children) {
    if (element.name === "AssignVariable") assignment.variable(element, run.direction === "request");
    if (!applies) continue;
    if (element.name === "Remove") assignment.remove(element, isRequest);
    if (element.name !== "Set" && element.name !== "Add") continue;
    assignment.headers(element, isRequest);
    for (const name of ["Verb", "Path"]) if (isRequest && textOf(element, name)) assignment.confines(`<${name}>`);
    noteOthers(element, ["Headers", ...(isRequest ? ["Verb", "Path"] : assignment.answer(element))], file, draft.notes);
  }
  if (applies) noteOthers(root, [...read, "Remove", "Set", "Add"], file, draft.notes);
  else if (others(root, read).length > 0) draft.notes.add(file, `its changes to the message ${named} are left out`);
  if (applies && isRequest && assignTo?.attributes.createNew === "true" && assignTo.text)
    assignment.confines("a new request");
}
