import { EMPTY_BODY } from "../http/body.ts";
import { HeaderList } from "../http/headers.ts";
import type { ReplyReceiver, UpstreamCall, UpstreamRequest } from "./call.ts";
import { Group } from "./group.ts";
import { HttpCall } from "./http-call.ts";
import type { Member } from "./member.ts";
import type { ForwardSettings, HealthSettings } from "./settings.ts";

/** One lost check is often a hiccup. One that passes brings the member back. */
const FAILURES_TO_MARK = 2;

function ignore(): void {}

/** Asks one member for one path, again and again. */
export class HealthCheck {
  private readonly group: Group;
  private readonly request: UpstreamRequest;
  private call: UpstreamCall | undefined;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private failures = 0;

  constructor(
    private readonly member: Member,
    private readonly settings: HealthSettings,
    forward: ForwardSettings,
  ) {
    const address = { ...member.address, basePath: "" };
    this.group = new Group([{ address, member }]);
    this.request = {
      upstream: { members: [address], ca: undefined },
      forward: { ...forward, connectTimeout: settings.timeout, upstreamResponseTimeout: settings.timeout },
      health: undefined,
      method: "GET",
      target: settings.path,
      host: undefined,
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
    this.member.setCheckFailing(this.settings.path, false);
  }

  private probe(): void {
    let passed = false;
    const receiver: ReplyReceiver = {
      onUpstreamChosen: ignore,
      onUpstreamInterim: ignore,
      onUpstreamData: ignore,
      onUpstreamWaiting: ignore,
      onUpstreamDrain: ignore,
      onUpstreamHead: ({ status }) => {
        passed = status < 400;
      },
      onUpstreamEnd: () => this.conclude(passed),
      onUpstreamError: () => this.conclude(false),
    };
    this.schedule(this.settings.timeout, () => this.conclude(false));
    this.call = new HttpCall(this.group, this.request, receiver);
  }

  private conclude(passed: boolean): void {
    this.call?.cancel();
    this.failures = passed ? 0 : this.failures + 1;
    this.member.setCheckFailing(this.settings.path, this.failures >= FAILURES_TO_MARK);
    this.schedule(this.settings.interval, () => this.probe());
  }

  private schedule(ms: number, action: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(action, Math.min(ms, 2 ** 31 - 1)).unref();
  }
}
