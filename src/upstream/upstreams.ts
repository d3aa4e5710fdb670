import { lookup } from "node:dns/promises";
import type { Clock } from "../runtime/clock.ts";
import type { ReplyReceiver, UpstreamCall, UpstreamClient, UpstreamRequest } from "./call.ts";
import { Group } from "./group.ts";
import { HealthCheck } from "./health-check.ts";
import { HttpCall } from "./http-call.ts";
import { Member, type MemberServices } from "./member.ts";
import type { ForwardSettings, HealthSettings, UpstreamAddress, UpstreamSettings } from "./settings.ts";

export interface UpstreamUse {
  readonly upstream: UpstreamSettings;
  readonly plan: { readonly forward: ForwardSettings; readonly health: HealthSettings | undefined };
}

async function resolveName(hostname: string): Promise<string[]> {
  return (await lookup(hostname, { all: true })).map(({ address }) => address);
}

/** One worker's upstream members, with their pools and health checks. They carry on across a reload. */
export class Upstreams implements UpstreamClient {
  private members = new Map<string, Member>();
  private checks = new Map<string, HealthCheck>();
  /** Weak, so that requests still under an old configuration keep their group. */
  private readonly groups = new WeakMap<UpstreamSettings, Group>();
  private readonly services: MemberServices;

  constructor(clock: Clock, onHealthChange: MemberServices["onHealthChange"], resolve = resolveName) {
    this.services = { clock, onHealthChange, resolve };
  }

  /** Takes on a configuration's upstreams, and returns their members. */
  configure(uses: readonly UpstreamUse[]): Member[] {
    const members = new Map<string, Member>();
    const checks = new Map<string, HealthCheck>();
    const keyOf = ({ origin }: UpstreamAddress, { ca }: UpstreamSettings): string => `${origin} ${ca ?? ""}`;
    for (const upstream of new Set(uses.map((use) => use.upstream))) {
      const targets = upstream.members.map((address) => {
        const key = keyOf(address, upstream);
        const member = members.get(key) ?? this.members.get(key) ?? new Member(address, upstream.ca, this.services);
        members.set(key, member);
        return { address, member };
      });
      this.groups.set(upstream, new Group(targets));
    }
    for (const { upstream, plan } of uses) {
      const { health } = plan;
      if (health === undefined) continue;
      for (const { address, member } of this.groupOf(upstream).targets) {
        const key = `${health.path} ${health.interval} ${health.timeout} ${keyOf(address, upstream)}`;
        checks.set(key, checks.get(key) ?? this.checks.get(key) ?? new HealthCheck(member, health, plan.forward));
      }
    }
    for (const [key, check] of this.checks) if (!checks.has(key)) check.stop();
    for (const [key, member] of this.members) if (!members.has(key)) member.closeIdle();
    this.members = members;
    this.checks = checks;
    return [...members.values()];
  }

  send(request: UpstreamRequest, receiver: ReplyReceiver): UpstreamCall {
    return new HttpCall(this.groupOf(request.upstream), request, receiver);
  }

  private groupOf(upstream: UpstreamSettings): Group {
    const group = this.groups.get(upstream);
    if (group === undefined) throw new Error("this upstream was never configured");
    return group;
  }
}
