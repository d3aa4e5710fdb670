import { type Body, bodyOf, EMPTY_BODY } from "../http/body.ts";
import { HeaderList } from "../http/headers.ts";

/**
 * A response on its way to the client, from the upstream or from the gateway. The pipeline writes `Content-Length`
 * and `Transfer-Encoding` itself, whatever `headers` says, so no stage can break the framing.
 */
export class Reply {
  /** The upstream's reason phrase. It is dropped if a stage changes `status`. */
  reason: string | undefined = undefined;

  constructor(
    /** 200 to 999, or an upstream's 101. */
    public status: number,
    readonly headers: HeaderList,
    /** Undefined while the upstream's body streams through. Assigning one replaces that stream. */
    public body: Body | undefined,
  ) {}
}

/** A reply of the gateway's own. */
export function answer(status: number, headers: HeaderList = new HeaderList(), body?: Uint8Array | string): Reply {
  return new Reply(status, headers, body === undefined ? EMPTY_BODY : bodyOf(body));
}
