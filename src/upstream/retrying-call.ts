import type { HeaderList } from "../http/headers.ts";
import type { ReplyHead } from "../http1/reply-head.ts";
import type { ReplyReceiver, Shortage, UpstreamCall, UpstreamFailure, UpstreamRequest } from "./call.ts";
import { Gathered } from "./gathered.ts";
import type { Group, Target } from "./group.ts";
import { HttpCall, IDEMPOTENT } from "./http-call.ts";
import type { Member } from "./member.ts";
import type { RetryBudget } from "./retry-budget.ts";
import type { RetrySettings } from "./settings.ts";

/** A larger reply is passed on instead of being retried. */
const LARGEST_HELD = 64 * 1024;
/** Before a member is asked again, a request waits from this long to twice that, times the retries so far. */
const PAUSE_MS = 25;

/** A reply that is held back, in case no later attempt does better. */
interface Held {
  readonly target: Target;
  readonly head: ReplyHead;
  readonly body: Gathered;
  trailers: HeaderList | undefined;
}

/** Whether sending it twice is safe and possible: a streamed body is gone once it has been sent. */
export function isRepeatable({ method, body }: UpstreamRequest): boolean {
  return body !== undefined && IDEMPOTENT.has(method);
}

/** A call under `[retry]`: one `HttpCall` after another, until there is a reply for the receiver. */
export class RetryingCall implements UpstreamCall, ReplyReceiver {
  private call: HttpCall;
  private readonly tried: Member[] = [];
  private readonly lastChance: number;
  private arriving: Held | undefined = undefined;
  private held: Held | undefined = undefined;
  /** Whether the attempt in progress is a retry that the budget has yet to hear the end of. */
  private owing = false;
  /** Whether the receiver has a head. */
  private begun = false;
  private over = false;
  private stopPause: (() => void) | undefined = undefined;

  constructor(
    private readonly group: Group,
    private readonly budget: RetryBudget,
    private readonly request: UpstreamRequest,
    private readonly settings: RetrySettings,
    private readonly receiver: ReplyReceiver,
  ) {
    const { within } = settings;
    this.lastChance = within === undefined ? Number.POSITIVE_INFINITY : group.shared.clock.now() + within;
    budget.earn();
    this.call = new HttpCall(group, request, this);
  }

  write(chunk: Uint8Array): boolean {
    return this.call.write(chunk);
  }

  end(trailers: HeaderList | undefined): void {
    this.call.end(trailers);
  }

  pause(): void {
    this.call.pause();
  }

  resume(): void {
    this.call.resume();
  }

  cancel(): void {
    this.over = true;
    this.settle(false);
    this.stopPause?.();
    this.call.cancel();
  }

  onUpstreamChosen(member: Target["address"]): void {
    this.receiver.onUpstreamChosen(member);
  }

  onUpstreamInterim(head: ReplyHead): void {
    this.receiver.onUpstreamInterim(head);
  }

  onUpstreamHead(head: ReplyHead): void {
    const failed = this.settings.on.includes(head.status);
    this.settle(!failed);
    if (!failed || head.length > LARGEST_HELD || !this.mayRetry()) this.begin(head);
    else this.arriving = { target: this.call.target, head, body: new Gathered(), trailers: undefined };
  }

  onUpstreamData(chunk: Uint8Array): void {
    const { arriving } = this;
    if (arriving === undefined) return this.receiver.onUpstreamData(chunk);
    arriving.body.add(chunk);
    if (arriving.body.length <= LARGEST_HELD) return;
    this.begin(arriving.head);
    if (!this.over) this.receiver.onUpstreamData(arriving.body.bytes);
  }

  onUpstreamWaiting(): void {
    if (this.begun) this.receiver.onUpstreamWaiting();
  }

  onUpstreamEnd(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined): void {
    const { arriving } = this;
    if (arriving === undefined) return this.receiver.onUpstreamEnd(lastChunk, trailers);
    if (lastChunk !== undefined) arriving.body.add(lastChunk);
    arriving.trailers = trailers;
    this.held = arriving;
    if (arriving.body.length > LARGEST_HELD || !this.retry()) this.deliver(arriving);
  }

  onUpstreamError(kind: UpstreamFailure, detail: string, shortage?: Shortage): void {
    this.settle(false);
    const listed =
      this.arriving !== undefined || kind === "unavailable" || (kind === "timeout" && this.settings.on.includes(kind));
    if (!this.begun && listed && this.retry()) return;
    if (this.held === undefined) this.receiver.onUpstreamError(kind, detail, shortage);
    else this.deliver(this.held);
  }

  onUpstreamDrain(): void {
    this.receiver.onUpstreamDrain();
  }

  private mayRetry(): boolean {
    const left = this.tried.length < this.settings.attempts && this.group.shared.clock.now() < this.lastChance;
    return left && this.budget.allows();
  }

  /** Starts another attempt, if it may. */
  private retry(): boolean {
    if (!this.mayRetry()) return false;
    const { group, request, tried } = this;
    tried.push(this.call.target.member);
    this.arriving = undefined;
    this.owing = true;
    this.budget.open();
    const start = (target: Target | undefined): void => {
      this.call = new HttpCall(group, request, this, target);
    };
    const other = group.pick(request, tried);
    const pause = PAUSE_MS * tried.length * (1 + Math.random());
    if (other?.member.standing(request) === "ready") start(other);
    else this.stopPause = group.shared.clock.after(pause, () => start(undefined));
    return true;
  }

  private settle(succeeded: boolean): void {
    if (this.owing) this.budget.close(succeeded);
    this.owing = false;
  }

  private begin(head: ReplyHead): void {
    this.begun = true;
    this.arriving = this.held = undefined;
    this.receiver.onUpstreamHead(head);
  }

  private deliver({ target, head, body, trailers }: Held): void {
    if (target.address !== this.call.target.address) this.receiver.onUpstreamChosen(target.address, true);
    this.begin(head);
    if (!this.over) this.receiver.onUpstreamEnd(body.length > 0 ? body.bytes : undefined, trailers);
  }
}
