import { clientNetwork } from "../net/address.ts";
import type { Clock } from "../runtime/clock.ts";
import type { MemoryStore } from "./memory-store.ts";
import { type LinkOptions, RedisLink, UNANSWERED } from "./redis-link.ts";
import { COUNT, RENEW } from "./redis-scripts.ts";
import { type ClientLimits, type LimitStore, NO_SLOT, type Pace } from "./store.ts";

/** How long the slots of a machine that died stay taken. */
export const LEASE_MS = 10_000;
export const RENEW_MS = 2500;
/** Slots to a call, so that no script holds Redis up. */
const RENEW_BATCH = 500;

interface Slot {
  /** Its sorted set, and its name in there. */
  readonly key: string;
  readonly name: string;
  /** Negative if the local counters did not take it. */
  localTicket: number;
  /** Whether Redis may know of it. */
  sent: boolean;
}

/** A key may be long, or a credential, so Redis gets its digest. */
function nameOf(zone: string, key: string): string {
  return `${Bun.SHA256.hash(key, "base64url").slice(0, 22)}:${zone}`;
}

/**
 * Counters that machines share. What Redis admits is counted locally too, so that the local counters are up to date at
 * the moment when they have to take over.
 */
export class RedisStore implements LimitStore {
  readonly link: RedisLink;
  private readonly clock: Clock;
  private readonly node = crypto.getRandomValues(Buffer.alloc(9)).toString("base64url");
  private lastTicket = 0;
  /** One for each request in progress. */
  private readonly slots = new Map<number, Slot>();
  /** Slots that were freed while Redis was away. There are no more than were taken when it left. */
  private readonly unreturned: Slot[] = [];
  private stopRenewing: (() => void) | undefined;

  constructor(
    private readonly local: MemoryStore,
    options: LinkOptions,
  ) {
    this.clock = options.clock;
    this.link = new RedisLink(options, () => this.catchUp());
    this.keepRenewing();
  }

  admit(api: string, address: string, limits: ClientLimits): number | Promise<number> {
    const client = `${clientNetwork(address, limits.ipv6Prefix)}:${api}`;
    return this.enter(client, limits.pace, limits.slots, () => this.local.admit(api, address, limits));
  }

  occupy(zone: string, key: string, slots: number): number | Promise<number> {
    return this.enter(nameOf(zone, key), undefined, slots, () => this.local.occupy(zone, key, slots));
  }

  release(ticket: number): void {
    const slot = this.slots.get(ticket);
    if (slot === undefined) return;
    this.slots.delete(ticket);
    if (slot.localTicket >= 0) this.local.release(slot.localTicket);
    this.giveBack(slot);
  }

  reserve(api: string, pace: Pace): number | Promise<number> {
    return this.takeTurn(`sluice:load:${api}`, pace, () => this.local.reserve(api, pace));
  }

  pace(zone: string, key: string, pace: Pace): number | Promise<number> {
    return this.takeTurn(`sluice:rate:${nameOf(zone, key)}`, pace, () => this.local.pace(zone, key, pace));
  }

  async close(): Promise<void> {
    this.stopRenewing?.();
    await this.link.finishCalls();
    this.link.close();
    this.local.close();
  }

  private enter(name: string, pace: Pace | undefined, slots: number, locally: () => number): number | Promise<number> {
    const ticket = ++this.lastTicket;
    const tag = this.link.isCluster ? `{${name}}` : name;
    const slot = { key: `sluice:slots:${tag}`, name: `${this.node}${ticket}`, localTicket: -1, sent: this.link.up };
    const conclude = (shared: number | undefined): number => {
      if (shared !== undefined && shared < 0) return shared;
      slot.localTicket = locally();
      const result = shared ?? slot.localTicket;
      if (slots === 0) return result;
      if (result < 0) {
        this.giveBack(slot);
        return result;
      }
      this.slots.set(ticket, slot);
      return ticket;
    };
    if (!this.link.up) return conclude(undefined);
    return this.count([`sluice:rate:${tag}`, slot.key], pace, slots, slot.name).then(conclude);
  }

  private takeTurn(bucket: string, pace: Pace, locally: () => number): number | Promise<number> {
    if (!this.link.up) return locally();
    return this.count([bucket], pace, 0, "").then((shared) => {
      if (shared !== undefined && shared < 0) return shared;
      const local = locally();
      return shared ?? local;
    });
  }

  /** Undefined if Redis did not answer. */
  private async count(
    keys: string[],
    pace: Pace | undefined,
    slots: number,
    name: string,
  ): Promise<number | undefined> {
    const values = [pace?.intervalMs ?? 0, pace?.burst ?? 0, slots, name, LEASE_MS].map(String);
    const reply = await this.link.run(COUNT, keys, values);
    if (reply === UNANSWERED) return undefined;
    return reply === null ? NO_SLOT : Number(reply);
  }

  private async giveBack(slot: Slot): Promise<void> {
    if (slot.sent && (await this.link.send("ZREM", [slot.key, slot.name])) === UNANSWERED) this.unreturned.push(slot);
  }

  private keepRenewing(): void {
    this.stopRenewing = this.clock.after(RENEW_MS, () => {
      if (this.link.up) this.renew();
      this.keepRenewing();
    });
  }

  private renew(): void {
    const slots = [...this.slots.values()];
    for (const slot of slots) slot.sent = true;
    const groups = this.link.isCluster ? [...Map.groupBy(slots, (slot) => slot.key).values()] : [slots];
    for (const group of groups) this.renewTogether(group);
  }

  private renewTogether(slots: readonly Slot[]): void {
    for (let i = 0; i < slots.length; i += RENEW_BATCH) {
      const batch = slots.slice(i, i + RENEW_BATCH);
      const args = [...batch.map((slot) => slot.key), ...batch.map((slot) => slot.name), String(LEASE_MS)];
      // Not EVALSHA: its second try could come after a slot's release, and put the slot back.
      this.link.send("EVAL", [RENEW.source, String(batch.length), ...args]);
    }
  }

  private catchUp(): void {
    for (const slot of this.unreturned.splice(0)) this.giveBack(slot);
    this.renew();
  }
}
