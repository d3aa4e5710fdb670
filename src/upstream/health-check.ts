import { EMPTY_BODY } from "../http/body.ts";
import { HeaderList } from "../http/headers.ts";
import type { ReplyReceiver, UpstreamCall, UpstreamRequest } from "./call.ts";
import { Group } from "./group.ts";
import { HttpCall } from "./http-call.ts";
import type { Member, Standing } from "./member.ts";
import type { CallSettings, HealthSettings } from "./settings.ts";

/** One lost check is often a hiccup. One that passes brings the member back. */
const FAILURES_TO_MARK = 2;

/** `[health]` as it applies to one API. APIs whose `key` is the same share a member's check. */
export interface Check extends HealthSettings {
  readonly key: string;
}

/** Under `preserve_host`, an upstream expects to be asked for one of the file's `hosts`. */
export function checkOf(
  health: HealthSettings | undefined,
  { preserveHost }: CallSettings,
  hosts: readonly string[] | undefined,
): Check | undefined {
  if (health === undefined) return undefined;
  const { path, interval, timeout } = health;
  const host = health.host ?? (preserveHost ? hosts?.find((pattern) => !pattern.includes("*")) : undefined);
  return { path, interval, timeout, host, key: `${path} ${interval} ${timeout} ${host ?? ""}` };
}

function ignore(): void {}

/** Asks one member for one path, again and again. */
export class HealthCheck {
  standing: Standing;
  private failures: number;
  private readonly group: Group;
  private readonly request: UpstreamRequest;
  private call: UpstreamCall | undefined;
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly member: Member,
    readonly check: Check,
    predecessor: HealthCheck | undefined,
  ) {
    this.standing = predecessor?.standing ?? "new";
    this.failures = predecessor?.failures ?? 0;
    const { timeout } = check;
    const address = { ...member.server.address, basePath: "" };
    this.group = new Group([{ address, server: { members: [member] } }], member.server.shared);
    this.request = {
      upstream: { members: [address], ca: undefined },
      forward: { connectTimeout: timeout, upstreamRequestTimeout: timeout, upstreamResponseTimeout: timeout },
      health: undefined,
      method: "GET",
      target: check.path,
      host: check.host,
      headers: HeaderList.fromRaw(["User-Agent", "sluice-health-check"]),
      upgrade: false,
      framing: undefined,
      body: EMPTY_BODY,
      trailers: undefined,
    };
    this.schedule(0, () => this.probe());
  }

  stop(): void {
    clearTimeout(this.timer);
    this.call?.cancel();
  }

  private probe(): void {
    let failure: string | undefined;
    const receiver: ReplyReceiver = {
      onUpstreamChosen: ignore,
      onUpstreamInterim: ignore,
      onUpstreamData: ignore,
      onUpstreamWaiting: ignore,
      onUpstreamDrain: ignore,
      onUpstreamHead: ({ status }) => {
        if (status >= 400) failure = `it answered ${status}`;
      },
      onUpstreamEnd: () => this.conclude(failure),
      onUpstreamError: (kind, detail) => (kind === "busy" ? this.rest() : this.conclude(detail)),
    };
    this.schedule(this.check.timeout, () => this.conclude(`it took longer than ${this.check.timeout} ms`));
    this.call = new HttpCall(this.group, this.request, receiver);
  }

  private conclude(failure: string | undefined): void {
    this.failures = failure === undefined ? 0 : this.failures + 1;
    if (failure === undefined) this.standing = "ready";
    else if (this.failures >= FAILURES_TO_MARK) this.standing = "out";
    this.rest();
    this.member.review(failure && `the check of ${this.check.path} failed: ${failure}`);
  }

  private rest(): void {
    this.call?.cancel();
    this.schedule(this.check.interval, () => this.probe());
  }

  private schedule(ms: number, action: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(action, Math.min(ms, 2 ** 31 - 1)).unref();
  }
}
