import type { ServerHttp2Session } from "node:http2";
import { gatewayBusy } from "../policy/faults.ts";
import { totals } from "../runtime/budget.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { Http2Client } from "./http2-client.ts";
import { LISTENER_SHARE } from "./unread.ts";

/** About what TCP itself keeps in flight, so that a distant client uploads as fast as over HTTP/1.1. */
export const WIDE_WINDOW = 4 * 1024 * 1024;
/** The protocol's default. */
const NARROW_WINDOW = 65_535;
/** Windows narrow when a connection's streams hold this much. */
const MUCH = 2 * WIDE_WINDOW;
const RECOUNT_MS = 25;
const LONGEST_WAIT_MS = 1000;

/**
 * A window is a promise of memory. This keeps one connection's promises within `body_memory`, by three steps: windows
 * narrow; the connection is not read; the upload that holds most is refused. The last is needed because a connection
 * that is not read also hides the WINDOW_UPDATE frames for which its replies wait, and so perhaps its upstreams.
 */
export class Http2Uploads {
  /** Whether the connection should not be read. */
  full = false;
  private readonly clients = new Set<Http2Client>();
  private readonly deadline = new Deadline(this);
  /** What has come and nobody has taken. */
  private unread = 0;
  private wide = true;
  private stuckSince = 0;

  constructor(
    private readonly session: ServerHttp2Session,
    private readonly onChange: () => void,
  ) {}

  add(client: Http2Client): void {
    this.clients.add(client);
  }

  delete(client: Http2Client): void {
    this.clients.delete(client);
  }

  recount(): void {
    if (this.clients.size === 0 && this.unread === 0) return;
    let unread = 0;
    for (const client of this.clients) unread += client.unread;
    totals.bodyMemory.add(unread - this.unread, LISTENER_SHARE);
    const isStuck = this.full && unread >= this.unread;
    this.unread = unread;
    this.full = unread > NARROW_WINDOW && !totals.bodyMemory.hasRoom(0, LISTENER_SHARE);
    const hasRoom = totals.bodyMemory.hasRoom(WIDE_WINDOW, LISTENER_SHARE);
    this.setWide(hasRoom && unread < (this.wide ? MUCH : WIDE_WINDOW));
    if (!isStuck) this.stuckSince = performance.now();
    else if (this.full && performance.now() - this.stuckSince > LONGEST_WAIT_MS) this.refuseLargest();
    if (unread > 0) this.deadline.start(RECOUNT_MS);
    this.onChange();
  }

  onDeadline(): void {
    this.recount();
  }

  close(): void {
    this.clients.clear();
    this.deadline.stop();
    totals.bodyMemory.give(this.unread, LISTENER_SHARE);
    this.unread = 0;
  }

  private setWide(wide: boolean): void {
    const { session } = this;
    if (wide === this.wide || session.destroyed || session.pendingSettingsAck) return;
    this.wide = wide;
    session.settings({ initialWindowSize: wide ? WIDE_WINDOW : NARROW_WINDOW });
  }

  private refuseLargest(): void {
    const largest = [...this.clients].reduce((most, client) => (client.unread > most.unread ? client : most));
    this.clients.delete(largest);
    largest.dropBody(gatewayBusy("body_memory", "an HTTP/2 upload that nothing was taking"));
  }
}
