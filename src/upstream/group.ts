import type { UpstreamRequest } from "./call.ts";
import type { Member } from "./member.ts";
import type { Server, Shared } from "./server.ts";
import type { UpstreamAddress } from "./settings.ts";

/** A member as one upstream lists it. Upstreams share a member's connections, but each has its own base path. */
export interface Target {
  readonly address: UpstreamAddress;
  readonly member: Member;
}

export interface Listed {
  readonly address: UpstreamAddress;
  readonly server: Pick<Server, "members">;
}

/** The members of one upstream, taken in turn. */
export class Group {
  private turn = 0;
  private known: readonly Target[] = [];
  private version = -1;

  constructor(
    private readonly listed: readonly Listed[],
    readonly shared: Shared,
  ) {}

  /** Where a request goes first: to the member at which its client is signed in, or else to the next. */
  first(request: UpstreamRequest): Target {
    const { logins } = this.shared;
    const own =
      logins.size > 0 && request.client !== undefined
        ? this.among(logins.membersOf(request.client), request)
        : undefined;
    return own ?? (this.pick(request, undefined) as Target);
  }

  /** The next member that is not in `tried`. Failing that, an unchecked one; and last, one that may have just recovered. */
  pick(request: UpstreamRequest, tried: readonly Member[] | undefined): Target | undefined {
    const targets = this.targets();
    let unchecked: number | undefined;
    let out: number | undefined;
    for (let step = 0; step < targets.length; step++) {
      const index = (this.turn + step) % targets.length;
      const { member } = targets[index] as Target;
      if (tried?.includes(member)) continue;
      const standing = member.standing(request);
      if (standing === "ready") return this.take(index);
      if (standing === "new") unchecked ??= index;
      else out ??= index;
    }
    const lastResort = unchecked ?? out;
    return lastResort === undefined ? undefined : this.take(lastResort);
  }

  private among(members: readonly Member[], request: UpstreamRequest): Target | undefined {
    return this.targets().find(({ member }) => members.includes(member) && member.standing(request) !== "out");
  }

  private targets(): readonly Target[] {
    if (this.version !== this.shared.version) {
      this.version = this.shared.version;
      this.known = this.listed.flatMap(({ address, server }) => server.members.map((member) => ({ address, member })));
    }
    return this.known;
  }

  private take(index: number): Target | undefined {
    this.turn = index + 1;
    return this.known[index];
  }
}
