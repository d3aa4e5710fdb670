import { type Body, bodyOf, EMPTY_BODY } from "../http/body.ts";
import { HeaderList } from "../http/headers.ts";

/** What comes after a piece of a body: more at once, nothing for now, or nothing at all. */
export type Sequel = "more" | "pause" | "end";

/** Changes a reply's body on its way to the client, at the client's pace. */
export interface BodyFilter {
  /**
   * What to send for `piece`, which may be empty and may be kept. The result is read one item at a time as the client
   * takes them, and to its end before the next call. At a `pause`, hold back only what cannot be decided yet. A throw
   * cuts the reply.
   */
  push(piece: Uint8Array, sequel: Sequel): Iterable<Uint8Array> | Promise<Iterable<Uint8Array>>;
}

/**
 * A response on its way to the client, from the upstream or from the gateway. The pipeline writes `Content-Length`
 * and `Transfer-Encoding` itself, whatever `headers` says, so no stage can break the framing.
 */
export class Reply {
  /** The upstream's reason phrase. It is dropped if a stage changes `status`. */
  reason: string | undefined = undefined;
  /** What the upstream wrote in each of these headers that the gateway has since rewritten. */
  relocated: Map<"location" | "refresh", string> | undefined = undefined;
  filters: BodyFilter[] | undefined = undefined;

  constructor(
    /** 200 to 999, or an upstream's 101. */
    public status: number,
    readonly headers: HeaderList,
    /** Undefined while the upstream's body streams through. Assigning one replaces that stream. */
    public body: Body | undefined,
  ) {}

  /** Filters run in the order added, on the body that the last stage leaves. The reply then has no `Content-Length`. */
  addFilter(filter: BodyFilter): void {
    this.filters ??= [];
    this.filters.push(filter);
  }
}

/** A reply of the gateway's own. */
export function answer(status: number, headers: HeaderList = new HeaderList(), body?: Uint8Array | string): Reply {
  return new Reply(status, headers, body === undefined ? EMPTY_BODY : bodyOf(body));
}
