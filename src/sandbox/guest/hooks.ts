import { type CallId, type Export, type Hook, LOADING } from "../protocol.ts";
import { content } from "./content.ts";
import { Context, configure } from "./context.ts";
import { messageOf, stackOf } from "./errors.ts";
import { MessageHeaders } from "./headers.ts";
import { host } from "./host.ts";
import { Request, Response } from "./messages.ts";
import type { Visit } from "./visit.ts";

/** What the host kept from this request's earlier hooks: nothing, or null if that was lost. */
type Kept = Visit | null | undefined;

let script: Readonly<Record<Hook, (subject: unknown, context: Context) => unknown>>;

/**
 * QuickJS builds an object's layout anew unless another live object has it, and so for each step on the way to it.
 * Keeping one object of each layout makes those of a hook call much cheaper.
 */
export const LAYOUTS = [
  { id: 0 },
  { id: 0, state: 0 },
  ...[Request, Response, Context, MessageHeaders].flatMap(layoutsOf),
];

function layoutsOf({ prototype }: { prototype: object }): object[] {
  const steps = [{}, { visit: 0 }, { visit: 0, side: 0 }];
  return steps.map((fields) => Object.assign(Object.create(prototype), fields));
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
      script = exports;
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

function resume(id: CallId, kept: Kept): Visit {
  if (!kept) return { id, state: kept };
  kept.id = id;
  return kept;
}

export function onRequest(id: CallId): void {
  const visit = { id, state: undefined };
  const result = script.onRequest(new Request(visit), new Context(visit));
  if (result !== undefined) conclude(id, result);
}

export function onResponse(id: CallId, kept: Kept): void {
  const visit = resume(id, kept);
  const result = script.onResponse(new Response(visit), new Context(visit));
  if (result !== undefined) conclude(id, result);
}

export function onFault(id: CallId, kept: Kept): void {
  const result = script.onFault(Object.freeze(JSON.parse(host.fault(id))), new Context(resume(id, kept)));
  if (result !== undefined) conclude(id, result);
}
