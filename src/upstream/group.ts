import type { Member } from "./member.ts";
import type { HealthSettings, UpstreamAddress } from "./settings.ts";

/** A member as one upstream lists it. Upstreams share a member's connections, but each has its own base path. */
export interface Target {
  readonly address: UpstreamAddress;
  readonly member: Member;
}

/** The members of one upstream, taken in turn. */
export class Group {
  private turn = 0;

  constructor(readonly targets: readonly Target[]) {}

  /** The next member that is not in `tried`. An unhealthy one is the last resort: it may have just recovered. */
  pick(health: HealthSettings | undefined, tried: readonly Target[] | undefined): Target | undefined {
    const { targets } = this;
    let lastResort: number | undefined;
    for (let step = 0; step < targets.length; step++) {
      const index = (this.turn + step) % targets.length;
      const target = targets[index] as Target;
      if (tried?.includes(target)) continue;
      if (target.member.isAvailable(health)) return this.take(index);
      lastResort ??= index;
    }
    return lastResort === undefined ? undefined : this.take(lastResort);
  }

  private take(index: number): Target | undefined {
    this.turn = index + 1;
    return this.targets[index];
  }
}
