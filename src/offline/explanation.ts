/** What `explain` reports. It is plain JSON, and every string in it has had secrets masked. */
import type { Level } from "../policy/api.ts";
import type { Phase } from "../policy/plan.ts";

export interface ExplainRequest {
  readonly method: string;
  /** A whole URL, or a path, which is then asked of `http://localhost`. */
  readonly url: string;
  readonly headers: readonly (readonly [name: string, value: string])[];
  readonly body?: string | Uint8Array;
  /** The connection's remote address. The default is 127.0.0.1. */
  readonly ip?: string;
  /** The PEM chain that the client presents, its own certificate first. It is taken to have the key. */
  readonly certificate?: string;
}

export interface ExplainedFault {
  readonly name: string;
  readonly status: number;
  readonly message: string;
  /** The cause, which the log gets and the client does not. */
  readonly detail: string | null;
}

export interface ExplainedPolicy {
  /** The table's key, such as `json_threat`. */
  readonly policy: string;
  /** The table's own name; the same as `policy` for one that does not repeat. */
  readonly name: string;
  readonly level: Level;
  /** Null at the `default` level. */
  readonly file: string | null;
  readonly line: number | null;
}

export interface ExplainedStage extends ExplainedPolicy {
  readonly phase: Phase;
  /**
   * Under `dry_run` and `continue_on_error`, the stage would have refused, and the request went on. It is `undecided` if
   * it needed the network. In the `reshape` phase, `pass` means that the rule did not match.
   */
  readonly verdict: "pass" | "refuse" | "answer" | "dry_run" | "continue_on_error" | "undecided";
  readonly fault: ExplainedFault | null;
  /** Of the refusal or the answer. */
  readonly status: number | null;
  /** What the stage did to the message, such as `+ X-Consumer: shop` or `- Server: nginx`. */
  readonly changes: readonly string[];
}

export interface ExplainedMessage {
  readonly headers: readonly (readonly [name: string, value: string])[];
  /** The start of the body; null if it is not text. */
  readonly body: string | null;
  readonly bodyBytes: number;
}

export interface Explanation {
  readonly request: { readonly method: string; readonly url: string; readonly clientIp: string };
  /** Null if no API matched. */
  readonly api: {
    readonly name: string;
    readonly path: string;
    readonly file: string;
    readonly line: number;
    readonly params: Readonly<Record<string, string>>;
  } | null;
  /** In the order in which they ran. */
  readonly stages: readonly ExplainedStage[];
  /** The API's policies whose checks of the request were not reached. */
  readonly skipped: readonly ExplainedPolicy[];
  /** What the upstream would receive; null if the request would not reach it. */
  readonly upstream: (ExplainedMessage & { readonly method: string; readonly url: string }) | null;
  /** What the client would receive, were the upstream to answer an empty 200. */
  readonly response: ExplainedMessage & { readonly status: number };
  /** The fault that ended the request. */
  readonly fault: ExplainedFault | null;
  /** Why the outcome cannot be told offline. If set, the three fields above are what happens when that call fails. */
  readonly undecided: string | null;
  /** What policies and plugins logged, and the calls that they were not allowed to make offline. */
  readonly notes: readonly string[];
}
