import { type CallId, type Export, HOOKS, LOADING } from "../protocol.ts";
import { content } from "./content.ts";
import { Context, configure } from "./context.ts";
import { messageOf, stackOf } from "./errors.ts";
import { REQUEST_HEADERS, RESPONSE_HEADERS } from "./headers.ts";
import { host } from "./host.ts";
import { Request, Response } from "./messages.ts";
import { checkKeys } from "./mistakes.ts";
import { VISIT } from "./visit.ts";

/** What the host kept from this request's earlier hooks: nothing, or null if that was lost. */
type Kept = Context | null | undefined;

type HookFunction = (subject: unknown, context: Context) => unknown;

const { create } = Object;
const CONTEXT = Context.prototype;
const MESSAGES = [Request.prototype, Response.prototype];
const ANSWER_KEYS = ["status", "headers", "body"];
const ON_FAULT = HOOKS.indexOf("onFault");

/** In the order of HOOKS. */
let hooks: readonly HookFunction[];

/**
 * QuickJS builds an object's layout anew unless another live object has it, and so for each step on the way to it.
 * Keeping one object of each layout makes those of a hook call much cheaper.
 */
export const LAYOUTS = [
  layouts(CONTEXT, "$call", "$state"),
  layouts(Request.prototype, VISIT),
  layouts(Response.prototype, VISIT),
  layouts(REQUEST_HEADERS, VISIT),
  layouts(RESPONSE_HEADERS, VISIT),
];

function layouts(prototype: object, ...fields: PropertyKey[]): object[] {
  return Array.from({ length: fields.length + 1 }, (_, count) => {
    const example = create(prototype);
    for (const field of fields.slice(0, count)) example[field] = null;
    return example;
  });
}

function fail(id: CallId, error: unknown): void {
  host.fail(id, messageOf(error), stackOf(error));
}

function describeExport([name, value]: [string, unknown]): Export {
  if (typeof value !== "function") return { name };
  const { fileName, lineNumber, columnNumber } = value as unknown as Record<string, unknown>;
  return { name, place: `at ${fileName}:${lineNumber}:${columnNumber}` };
}

export function load(name: string, config: string, env: string): void {
  configure(config, env);
  import(name).then(
    (exports) => {
      hooks = HOOKS.map((hook) => exports[hook]);
      host.finish(LOADING, JSON.stringify(Object.entries(exports).map(describeExport)));
    },
    (error) => fail(LOADING, error),
  );
}

function answer(id: CallId, result: unknown): void {
  if (result === undefined || result === null || result instanceof Request || result instanceof Response) return;
  // Anything unclear fails the request: `return false` must not let it pass.
  if (typeof result !== "object" || !("status" in result)) {
    throw new TypeError("a hook must return nothing, or an answer such as { status: 403 }");
  }
  // A Response has more members, and so has a copy of one.
  if (!("redirected" in result)) checkKeys(result, "an answer", ANSWER_KEYS);
  const { status, headers, body } = result as Readonly<Record<string, unknown>>;
  const { pairs, data = "" } = content(headers, body);
  host.answer(id, status as number, JSON.stringify(pairs), data);
}

function conclude(id: CallId, result: unknown): void {
  if (typeof (result as PromiseLike<unknown> | null)?.then !== "function") answer(id, result);
  else if (host.wait(id, result)) follow(id, result);
}

function follow(id: CallId, promise: unknown): void {
  const finish = (value: unknown): void => {
    try {
      answer(id, value);
      host.finish(id);
    } catch (error) {
      fail(id, error);
    }
  };
  Promise.resolve(promise).then(finish, (error) => fail(id, error));
}

/** Calls `HOOKS[hook]`. */
export function enter(id: CallId, hook: number, kept: Kept): void {
  const context: Context = kept ?? create(CONTEXT);
  context.$call = id;
  if (kept === null) context.$state = null;
  const subject = hook === ON_FAULT ? JSON.parse(host.fault(id)) : create(MESSAGES[hook] as object);
  if (hook !== ON_FAULT) subject[VISIT] = context;
  const result = (hooks[hook] as HookFunction)(subject, context);
  if (result !== undefined) conclude(id, result);
}
