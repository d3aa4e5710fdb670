import type { Body } from "../http/body.ts";
import { Spool } from "../http/spool.ts";
import { NO_SHARE, type Share } from "../runtime/budget.ts";
import type { AppliedPolicy, Scope, Site } from "./api.ts";
import type { Fault } from "./fault.ts";
import type { Step } from "./plan.ts";
import type { Verdict } from "./policy.ts";
import type { Reply } from "./reply.ts";
import type { GatewayRequest } from "./request.ts";
import type { Services } from "./services.ts";
import type { Subrequest } from "./subrequest.ts";

/** A refusal that was decided but not enforced. */
export interface Finding {
  readonly applied: AppliedPolicy;
  readonly fault: Fault;
  readonly why: "dry_run" | "continue_on_error";
}

/** Hears each stage's verdict, before a dry run withholds it. */
export type Tracer = (step: Step, verdict: Verdict, exchange: Exchange) => void;

/** What only the pipeline can do for a stage. */
export interface Driver {
  subrequest(subrequest: Subrequest): Promise<Reply | Fault>;
  prefixLength(): number;
}

/** One request and its reply: what stages work on, and what the log and the metrics read afterwards. */
export class Exchange {
  /** The client's address, from trusted proxies' headers if there are any. `[ip]` may set it from its own `source`. */
  clientIp: string;
  /** The values of the path's `:name` segments, decoded. */
  params: Readonly<Record<string, string>> = NO_PARAMS;
  /** Undefined until there is one. */
  response: Reply | undefined = undefined;
  /** The fault that ended the request. */
  fault: Fault | undefined = undefined;
  /** The policy that refused or answered the request, if one did. */
  decidedBy: AppliedPolicy | undefined = undefined;
  /** The policy whose stage is running. */
  running: AppliedPolicy | undefined = undefined;
  findings: Finding[] | undefined = undefined;
  /** Variables that policies have set, such as `jsonattack.failed`. */
  variables: Map<string, string | number | boolean> | undefined = undefined;
  /** Whom `[auth]` recognised. */
  consumer: string | undefined = undefined;
  /** The claims of the token that `[auth]` verified; never those of one that did not pass. */
  claims: Readonly<Record<string, unknown>> | undefined = undefined;
  /** The operation that `[openapi]` matched: its `operationId`, or else its method and path. */
  operation: string | undefined = undefined;
  /** What plugins have added to the access line, under `plugin`. Whoever adds to it bounds it. */
  logFields: Record<string, unknown> | undefined = undefined;
  /** Set if this is a subrequest. Those are neither logged nor counted. */
  parent: { readonly exchange: Exchange; readonly purpose: Subrequest["purpose"] } | undefined = undefined;
  /** The reply with which an authentication service let this request pass. */
  authReply: Reply | undefined = undefined;
  /** Headers that only a policy may set, in lower case. The client's trailers of these names are dropped. */
  reservedHeaders: ReadonlySet<string> | undefined = undefined;
  /** Under which its API holds a part of the gateway's totals. */
  share: Share = NO_SHARE;
  /** Called once the upstream has sent its whole reply, which the client may not have yet. */
  afterUpstream: (() => void) | undefined = undefined;
  driver: Driver | undefined = undefined;
  /** The upstream member that was last tried, such as `http://10.0.0.5:3000`. */
  upstream: string | undefined = undefined;
  /** How many times an upstream member was tried. */
  attempts = 0;
  /** The status that the client was sent, or 499 if it left first. */
  status = 0;
  /** False if the client left or the reply was cut. */
  completed = false;
  /** True once the request is over, however it ended. A stage that has waited should check it. */
  ended = false;
  bytesIn = 0;
  bytesOut = 0;
  /** On `services.clock`. */
  readonly startedAt: number;
  durationMs = 0;
  /** From the first attempt to the head of the upstream's reply. */
  upstreamMs: number | undefined = undefined;
  tracer: Tracer | undefined = undefined;
  private states: unknown[] | undefined = undefined;
  private cleanups: (() => void)[] | undefined = undefined;

  constructor(
    readonly site: Site,
    readonly services: Services,
    readonly request: GatewayRequest,
    public api: Scope,
  ) {
    this.clientIp = request.clientIp;
    this.startedAt = services.clock.now();
  }

  /** What `owner`, an object of a policy's own, stored for this request. */
  state<T>(owner: object): T | undefined {
    const { states } = this;
    if (states === undefined) return undefined;
    for (let i = states.length - 2; i >= 0; i -= 2) if (states[i] === owner) return states[i + 1] as T;
    return undefined;
  }

  setState(owner: object, value: unknown): void {
    if (this.states === undefined) this.states = [owner, value];
    else this.states.push(owner, value);
  }

  setVariable(name: string, value: string | number | boolean): void {
    this.variables ??= new Map();
    this.variables.set(name, value);
  }

  /** Records a fault of the running stage that lets the request go on. */
  tolerate(fault: Fault, why: Finding["why"] = "continue_on_error"): void {
    this.findings ??= [];
    this.findings.push({ applied: this.running ?? this.api.plan.forwardPolicy, fault, why });
  }

  /**
   * A body of `bytes` that counts towards `body_memory` until the request ends, and waits in a spill file if it is
   * large. Throws a `Shortage` if there is no room for it.
   */
  keep(bytes: Uint8Array): Body {
    const spool = new Spool(this.share);
    this.onEnd(() => spool.close());
    if (!this.ended) spool.append(bytes);
    return spool;
  }

  /**
   * The reply, with its whole body, which lasts as long as this request. A Fault if there is none: subrequests are
   * nested too deeply, the reply was cut or is too large, or a `check` met a fault of 404 or 5xx. Never rejects.
   */
  subrequest(subrequest: Subrequest): Promise<Reply | Fault> {
    return (this.driver as Driver).subrequest(subrequest);
  }

  /** How much of `request.path` spells the API's path; 0 if a stage has rewritten it to something else. */
  prefixLength(): number {
    return (this.driver as Driver).prefixLength();
  }

  /** Runs `cleanup` exactly once, however the request ends; at once if it already has. */
  onEnd(cleanup: () => void): void {
    if (this.ended) cleanup();
    else if (this.cleanups === undefined) this.cleanups = [cleanup];
    else this.cleanups.push(cleanup);
  }

  /** The one exit. Only the pipeline calls it. */
  end(): void {
    if (this.ended) return;
    this.ended = true;
    this.durationMs = this.services.clock.now() - this.startedAt;
    if (this.cleanups !== undefined) {
      for (const cleanup of this.cleanups) {
        try {
          cleanup();
        } catch (error) {
          this.services.log.error("a request's cleanup failed", { id: this.request.id, error: String(error) });
        }
      }
    }
    if (this.parent === undefined) this.services.observer.finished(this);
  }
}

const NO_PARAMS: Readonly<Record<string, string>> = Object.freeze({});
