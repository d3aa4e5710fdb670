import type { HeaderList } from "../../http/headers.ts";
import { decodePath } from "../../http/path.ts";
import type { Exchange } from "../../policy/exchange.ts";
import type { Fault } from "../../policy/fault.ts";
import { badRequest } from "../../policy/faults.ts";
import type { Verdict } from "../../policy/policy.ts";
import type { Reply } from "../../policy/reply.ts";
import type { Pattern } from "./pattern.ts";

/** Text with variables. It gives a byte string. */
export type Template = (run: Run) => string;

/** A directive of nginx's rewrite module. Undefined goes on to the next; "break" skips all that follow. */
export type Step = (run: Run) => Verdict | "break";

/** One of nginx's phases before the upstream. */
export type Phase = (run: Run) => Verdict | Promise<Verdict>;

export type InputEdit = (run: Run) => void;

export type OutputEdit = (run: Run, response: Reply) => void;

export interface ErrorPage {
  readonly statuses: readonly number[];
  /** The name of the only fault that it is for. */
  readonly fault?: string;
  /** What the client gets in place of the fault's status. */
  readonly status: number | "its own" | undefined;
  readonly target: Template;
}

/** The directives that nginx reads from one block only: the last `if` that matched, or else the snippet itself. */
export interface Block {
  /** `more_set_input_headers` and `more_clear_input_headers`. */
  readonly input: InputEdit[];
  /** `more_set_headers` and `more_clear_headers`. */
  readonly output: OutputEdit[];
  /** `add_header`. */
  added: OutputEdit[];
  expires: OutputEdit | undefined;
  errorPages: ErrorPage[];
  charset: Template | undefined;
}

/** Text up to this length is always matched, so that a long snippet or a long list never refuses ordinary traffic. */
export const FREE_LENGTH = 1024;

export const TOO_LONG = badRequest("A header or the URL is too long to be checked");

/** Thrown where a value is needed, as from a `map`, and its regex is too dear to run. */
class Overdrawn extends Error {}

/** The refusal that an `Overdrawn` stands for. Any other error is thrown again. */
export function overdrawn(error: unknown): Fault {
  if (error instanceof Overdrawn) return TOO_LONG;
  throw error;
}

/** What a snippet knows and has decided about one request. The request itself is changed only afterwards. */
export class Run {
  /** `$args`. */
  args: string;
  /** The result of the last `rewrite`, decoded. */
  rewritten: string | undefined = undefined;
  /** The client's headers as `$http_*` sees them. Shared with the request until a directive changes them. */
  input: HeaderList;
  /** The upstream's headers before any directive changed them, if the snippet reads them. */
  upstreamHeaders: HeaderList | undefined = undefined;
  /** From `set` and from named groups. */
  values: Map<string, string> | undefined;
  /** While `auth_request_set` is evaluated, the reply that its variables are about. */
  authReply: Reply | undefined = undefined;
  /** The zones that have counted the client's request. */
  counted: readonly string[];
  /** How long `limit_req` holds the request back. */
  delayMs = 0;
  /** While its error page is fetched, the status that the client will get with it. */
  pageStatus: number | undefined;
  /** The reply is that of another API, whose own snippet has been applied to it. */
  showsErrorPage = false;
  private results: Map<Template, string> | undefined = undefined;
  private decoded: string | undefined = undefined;
  private matched: Pattern | undefined = undefined;
  private subject = "";
  private groups: readonly (string | undefined)[] | undefined = undefined;

  /** `before` is the run of an outer snippet, or of the request that led to this one. Its variables carry over. */
  constructor(
    readonly exchange: Exchange,
    public block: Block,
    private budget: number,
    before: Run | undefined,
  ) {
    this.args = exchange.request.query ?? "";
    this.input = before?.exchange === exchange ? before.input : exchange.request.received;
    this.pageStatus = exchange.parent?.purpose === "page" ? before?.pageStatus : undefined;
    this.counted = before?.counted ?? [];
    this.values = before?.values && new Map(before.values);
  }

  /** `$uri`. */
  get uri(): string {
    if (this.rewritten !== undefined) return this.rewritten;
    this.decoded ??= decodePath(this.exchange.request.path).replace(/\/{2,}/g, "/");
    return this.decoded;
  }

  assign(name: string, value: string): void {
    this.values ??= new Map();
    this.values.set(name, value);
  }

  /** Whether `subject` matches, or undefined if finding out could overdraw the request's budget. */
  match(pattern: Pattern, subject: string): boolean | undefined {
    if (subject.length > FREE_LENGTH) {
      this.budget -= pattern.weight * subject.length;
      if (this.budget < 0) return undefined;
    }
    this.matched = pattern.test(subject) ? pattern : undefined;
    this.subject = subject;
    this.groups = undefined;
    if (this.matched === undefined) return false;
    for (const [name, group] of pattern.names) this.assign(name, this.capture(group));
    return true;
  }

  /** As `match`, but a miss keeps the earlier captures, as it does in nginx outside `if` and `rewrite`. */
  matches(pattern: Pattern, text: string): boolean {
    const { matched, subject, groups } = this;
    const found = this.match(pattern, text);
    if (found === undefined) throw new Overdrawn(TOO_LONG.message);
    if (!found) [this.matched, this.subject, this.groups] = [matched, subject, groups];
    return found;
  }

  /** What `read` gave the first time that this request asked. */
  once(read: Template): string {
    this.results ??= new Map();
    return this.results.getOrInsertComputed(read, () => read(this));
  }

  /** `$1` and so on: from the last regex that was tried, and empty if that one failed. */
  capture(group: number): string {
    this.groups ??= this.matched?.groups(this.subject);
    return this.groups?.[group] ?? "";
  }
}
