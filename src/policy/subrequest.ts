import type { HeaderList } from "../http/headers.ts";

/** A request without a body that a stage makes to the gateway itself, as the same client and to the same host. */
export interface Subrequest {
  /**
   * `check` asks whether the client's request may pass, so policies that would ask the same again let it by. `page`
   * fetches what the client gets in place of a reply. The body of a check's 2xx is dropped.
   */
  readonly purpose: "check" | "page";
  /** A path and query that a request line can carry. */
  readonly target: string;
  /** It gets `NoRoute` unless its API has exactly this `path`. */
  readonly onlyAt?: string;
  /** Milliseconds, after which it ends in `UpstreamTimeout`. */
  readonly timeout?: number;
  /** GET by default. */
  readonly method?: string;
  /** The client's own by default. Those about a body, an encoding, a range or a cached copy are left out. */
  readonly headers?: HeaderList;
}
