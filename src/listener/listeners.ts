import type { Snapshot } from "../config/snapshot.ts";
import { AddressSet } from "../net/address-set.ts";
import { gatewayBusy } from "../policy/faults.ts";
import { totals } from "../runtime/budget.ts";
import { USABLE_DESCRIPTORS } from "../runtime/descriptors.ts";
import type { Log } from "../runtime/log.ts";
import { type Bound, countBusy, meters } from "../runtime/meters.ts";
import type { Handler } from "./app.ts";
import { type BoundListener, bind, type ListenSocket } from "./bind.ts";
import { Certificates, certificateAsker } from "./certificates.ts";
import type { ClientSocket } from "./client-socket.ts";
import { Entrance, type Surroundings } from "./entrance.ts";
import { unaskedReply } from "./refusals.ts";
import { Roster } from "./roster.ts";

/** A request may also need a descriptor for its upstream, and now and then one for a spill file. */
const CLIENTS_SHARE = 0.4;
const LEAST_SPILL_FILES = 16;
const COMPLAIN_EVERY_MS = 10_000;
/** In a drain, a connection is closed once it has been idle this long. A busy client learns from a reply instead. */
const NOTICE_MS = { stopping: 250, handedOver: 2000 };
/** How long a shutdown waits for a head that is on its way. */
const FIRST_REQUEST_MS = 2000;
const DRAIN_POLL_MS = 20;

/** One worker's listening sockets, and the connections that came through them. */
export class Listeners {
  private readonly roster = new Roster((socket, bound) => this.turnAway(socket, bound));
  private readonly surroundings: Surroundings;
  private readonly listening: BoundListener[] = [];
  private complainedAt = Number.NEGATIVE_INFINITY;

  constructor(
    serve: Handler,
    private readonly log: Log,
  ) {
    this.surroundings = {
      serve,
      roster: this.roster,
      trustedProxies: new AddressSet([]),
      proxyProtocol: { plain: false, tls: false },
      certificates: undefined,
      asksForCertificate: () => false,
    };
  }

  /** Does all that can fail, and changes nothing. The result applies it. */
  prepare({ gateway, trustedProxies, apis }: Snapshot): () => void {
    const { surroundings } = this;
    const wanted = gateway.tls?.certificates;
    const isSame = wanted === undefined || Bun.deepEquals(wanted, surroundings.certificates?.all);
    const certificates = isSame ? surroundings.certificates : new Certificates(wanted);
    const asksForCertificate = certificateAsker(apis);
    return () => {
      const proxyProtocol = { plain: gateway.proxyProtocol, tls: gateway.tls?.proxyProtocol ?? false };
      Object.assign(surroundings, { certificates, asksForCertificate, trustedProxies, proxyProtocol });
      this.roster.setHeaderTimeout(gateway.headerTimeout);
      const most = gateway.maxConnections ?? Math.floor(USABLE_DESCRIPTORS * CLIENTS_SHARE);
      totals.connections.limit = most;
      totals.requests.limit = Math.floor(USABLE_DESCRIPTORS * CLIENTS_SHARE);
      totals.spillFiles.limit = Math.max(LEAST_SPILL_FILES, Math.floor(USABLE_DESCRIPTORS * (1 - 2 * CLIENTS_SHARE)));
      meters.connectionLimit.set(most);
    };
  }

  /** Returns the descriptor of each socket. Throws an Error fit for the operator. */
  open(sockets: readonly ListenSocket[]): number[] {
    const all = sockets.map(({ address }) => address);
    return sockets.map((socket) => {
      const { options } = new Entrance(this.surroundings, socket.address.port, socket.tls);
      // Only Linux spreads a port's connections over the workers that share it.
      const listener = bind(socket, all, { ...options, reusePort: process.platform === "linux" });
      this.listening.push(listener);
      return listener.fd;
    });
  }

  /**
   * Stops accepting, makes each reply its connection's last, and waits up to `ms` for the connections to end.
   * `handedOver`: a successor has the ports, so there is no hurry.
   */
  async drain(ms: number, handedOver: boolean): Promise<void> {
    const { roster } = this;
    const end = performance.now() + ms;
    const notice = handedOver ? NOTICE_MS.handedOver : NOTICE_MS.stopping;
    roster.draining = true;
    for (const socket of roster.all()) socket.protocol.onDraining();
    // Those whom a reply tells to connect again find the port open for as long as the notice lasts.
    const isInUse = roster.busy.size > 0 || roster.idle.list(performance.now() - notice).length < roster.idle.size;
    if (isInUse && !handedOver) await Bun.sleep(Math.min(notice, ms));
    this.stopAccepting();
    while (roster.size > 0 && performance.now() < end) {
      roster.dismiss(handedOver ? roster.headerTimeout : FIRST_REQUEST_MS, notice);
      await Bun.sleep(DRAIN_POLL_MS);
    }
  }

  close(): void {
    this.stopAccepting();
    this.roster.stop();
    for (const socket of this.roster.all()) socket.reset();
  }

  private stopAccepting(): void {
    for (const listener of this.listening.splice(0)) listener.stop();
  }

  private turnAway(socket: ClientSocket, bound: Bound): void {
    if (!socket.peer.tls) socket.writeOutbox(unaskedReply(gatewayBusy(bound)));
    socket.close();
    countBusy(bound);
    if (performance.now() - this.complainedAt < COMPLAIN_EVERY_MS) return;
    this.complainedAt = performance.now();
    this.log.warn("connections are being turned away", { bound });
  }
}
