import { isIP } from "node:net";
import type { Clock } from "../runtime/clock.ts";
import type { Log } from "../runtime/log.ts";
import type { Resolver } from "../runtime/resolve.ts";
import type { Check } from "./health-check.ts";
import type { Logins } from "./logins.ts";
import { Member } from "./member.ts";
import type { TlsSettings, UpstreamAddress } from "./settings.ts";
import { type ClientTls, clientTls } from "./tls.ts";

const RESOLVE_EVERY_MS = 5000;
const MOST_ADDRESSES = 256;

/** What the servers of one worker share. */
export interface Shared {
  readonly clock: Clock;
  readonly log: Log;
  readonly logins: Logins;
  /** The connections in all pools. */
  idle: number;
  /** Counts the changes of any server's members. */
  version: number;
  readonly resolve: Resolver;
  /** Frees the descriptors and ports of idle connections. False if there were none. */
  closeIdle(): boolean;
}

/** What one URL names: a member for each of its addresses. It outlives a reload. */
export class Server {
  /** Never empty: until a name is resolved, one member without an address stands for it. */
  members: readonly Member[];
  /** Whether any member is. */
  healthy = true;
  readonly tls: ClientTls | undefined;
  private readonly isName: boolean;
  private checks: readonly Check[] = [];
  private resolvedAt: number | undefined = undefined;
  private resolving: Promise<void> | undefined = undefined;
  private retired = false;
  /** The members that the log last called failing. */
  private readonly reported = new WeakSet<Member>();

  constructor(
    readonly address: UpstreamAddress,
    tls: TlsSettings,
    readonly shared: Shared,
    /** Without it, the server's health is nobody's business: it is not logged either. */
    private readonly onHealthChange?: (server: Server) => void,
  ) {
    const isAddress = isIP(address.hostname) !== 0;
    this.isName = !isAddress && address.socket === undefined;
    this.tls = clientTls(address, tls);
    this.members = [new Member(this, isAddress ? address.hostname : "")];
  }

  get unresolved(): boolean {
    return this.isName && this.resolvedAt === undefined;
  }

  /** Looks the name up, once for all who are waiting. On failure the last known addresses stay in use. */
  resolve(): Promise<void> {
    this.resolving ??= this.shared
      .resolve(this.address.hostname)
      .then((found) => this.adopt([...new Set(found)].slice(0, MOST_ADDRESSES)))
      .finally(() => {
        this.resolving = undefined;
      });
    return this.resolving;
  }

  /** Renews an old answer in the background, so that no request waits for DNS after the first. */
  refresh(): void {
    if (this.resolvedAt === undefined) return;
    const now = this.shared.clock.now();
    if (now - this.resolvedAt < RESOLVE_EVERY_MS) return;
    this.resolvedAt = now;
    this.resolve().catch(() => {});
  }

  setChecks(checks: readonly Check[]): void {
    this.checks = checks;
    for (const member of this.members) member.setChecks(checks);
  }

  retire(): void {
    this.retired = true;
    this.checks = [];
    for (const member of this.members) member.retire();
  }

  /** Tells of what has changed in its members' health. */
  report(): void {
    if (this.onHealthChange === undefined || this.retired) return;
    const { log } = this.shared;
    for (const member of this.members) {
      if (member.healthy !== this.reported.has(member)) continue;
      const fields = { upstream: this.address.origin, address: (this.isName && member.ip) || undefined };
      if (member.healthy) {
        this.reported.delete(member);
        log.info("an upstream member is healthy again", fields);
      } else if (!this.isOfUnusedFamily(member)) {
        this.reported.add(member);
        log.warn("an upstream member is failing", { ...fields, error: member.cause });
      }
    }
    const healthy = this.members.some((member) => member.healthy);
    if (healthy === this.healthy) return;
    this.healthy = healthy;
    this.onHealthChange(this);
  }

  /** Many a name has both IPv4 and IPv6 addresses for a service that listens on one kind, which is no failure. */
  private isOfUnusedFamily({ ip }: Member): boolean {
    const isKin = (member: Member): boolean => isIP(member.ip) === isIP(ip);
    if (this.members.some((member) => isKin(member) && member.answered)) return false;
    return this.members.some((member) => !isKin(member) && (member.answered || member.healthy));
  }

  private adopt(found: readonly string[]): void {
    const [first] = found;
    if (first === undefined) throw new Error("it has no address");
    const before = this.members;
    if (this.unresolved) (before[0] as Member).ip = first;
    this.resolvedAt = this.shared.clock.now();
    const kept = before.filter(({ ip }) => found.includes(ip));
    const added = found.filter((ip) => !before.some((member) => member.ip === ip)).map((ip) => new Member(this, ip));
    if (kept.length === before.length && added.length === 0) return;
    this.members = [...kept, ...added];
    this.shared.version++;
    for (const member of before) if (!kept.includes(member)) member.retire();
    for (const member of added) member.setChecks(this.checks);
    this.report();
  }
}
