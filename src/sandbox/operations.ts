/** What the host is doing for a script, and will tell it of: fetches, timers and calls to a remote store. */
import type { HookCall } from "./hook-call.ts";
import type { Ticket } from "./protocol.ts";

export type Kind = "fetch" | "timer" | "store";

export interface Outcome {
  /** The result, or if it `failed`, the reason. */
  readonly text: string;
  readonly failed?: boolean;
  /** A fetch's body. It is decoded while the script runs, so that this counts toward `cpu`. */
  readonly body?: () => Uint8Array;
}

/** An operation that has been started. */
export interface Work {
  /** Frees what it holds. It is called once, however the operation ends. */
  close(): void;
  /** Makes it end soon, with a failure. */
  abort?(reason: string): void;
}

/** Starts work that calls `done` later, never at once. */
export type Start = (done: (outcome: Outcome) => void) => Work;

export interface Operation {
  readonly ticket: Ticket;
  readonly kind: Kind;
  readonly owner: HookCall;
  readonly work: Work;
  isDone: boolean;
}

/** What one hook call has started. */
export class Usage {
  readonly open = new Set<Operation>();
  fetches = 0;
  /** When the last of its timers may be due. */
  timersEnd: number | undefined = undefined;
}

/** An operation is open until the script has heard of its end, which may have to wait for a turn. */
export class Operations {
  /** Oldest first. */
  readonly byKind: Readonly<Record<Kind, Set<Operation>>> = { fetch: new Set(), timer: new Set(), store: new Set() };
  private readonly byTicket = new Map<unknown, Operation>();
  private lastTicket = 0;

  constructor(private readonly onDone: (operation: Operation, outcome: Outcome) => void) {}

  get size(): number {
    return this.byTicket.size;
  }

  find(ticket: unknown): Operation | undefined {
    return this.byTicket.get(ticket);
  }

  begin(owner: HookCall, kind: Kind, start: Start): Ticket {
    const work = start((outcome) => {
      operation.isDone = true;
      if (this.byTicket.has(operation.ticket)) this.onDone(operation, outcome);
    });
    const operation: Operation = { ticket: ++this.lastTicket, kind, owner, work, isDone: false };
    this.byTicket.set(operation.ticket, operation);
    this.byKind[kind].add(operation);
    owner.usage ??= new Usage();
    owner.usage.open.add(operation);
    return operation.ticket;
  }

  /** False if it was closed already. */
  close(operation: Operation): boolean {
    if (!this.byTicket.delete(operation.ticket)) return false;
    this.byKind[operation.kind].delete(operation);
    operation.owner.usage?.open.delete(operation);
    operation.work.close();
    return true;
  }

  /** Without telling the script, whose memory of them is gone. */
  closeAll(): void {
    for (const operation of this.byTicket.values()) this.close(operation);
  }
}
