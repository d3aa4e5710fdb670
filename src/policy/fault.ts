import { HeaderList } from "../http/headers.ts";
import type { Bound } from "../runtime/meters.ts";
import { answer, type Reply } from "./reply.ts";

export interface FaultExtras {
  /** The body's `errorcode`. The default is `gateway.<name>`. */
  readonly code?: string;
  /** The cause, for the log only: it may name addresses and files, which clients never see. */
  readonly detail?: string;
  /** Headers such as `Retry-After`. They stay when a fault rule reshapes the reply. */
  readonly headers?: readonly (readonly [name: string, value: string])[];
  /** What the gateway ran short of, for the log and the metrics. */
  readonly bound?: Bound;
  /** The connection is closed instead, and no reply is made. */
  readonly hangsUp?: boolean;
  /** Sent in place of the default body. */
  readonly body?: { readonly type: string; readonly text: string };
}

/** A refusal. It is immutable, so a policy can build one at load and return it for every request. */
export class Fault {
  readonly code: string;

  constructor(
    readonly name: string,
    readonly status: number,
    /** Shown to the client. */
    readonly message: string,
    readonly extras: FaultExtras = {},
  ) {
    this.code = extras.code ?? `gateway.${name}`;
  }

  /** The reply that the client gets unless a fault rule or a plugin reshapes it. */
  toReply(): Reply {
    const { type, text } = this.extras.body ?? {
      type: "application/json",
      text: JSON.stringify({ fault: { faultstring: this.message, detail: { errorcode: this.code } } }),
    };
    const headers = new HeaderList();
    if (text !== "") headers.append("Content-Type", type);
    for (const [name, value] of this.extras.headers ?? []) headers.append(name, value);
    return answer(this.status, headers, text);
  }
}

/** The body for an operator's `response` option: sent as JSON if it is JSON, and as plain text otherwise. */
export function customBody(text: string): NonNullable<FaultExtras["body"]> {
  try {
    JSON.parse(text);
    return { type: "application/json", text };
  } catch {
    return { type: "text/plain; charset=utf-8", text };
  }
}
