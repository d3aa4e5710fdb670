import { Agent, get } from "node:http";
import { HOST } from "../../process.ts";

const GIVE_UP_MS = 10_000;

/** A well-behaved client. It asks at a fixed pace whatever the answers do, so a stall counts for all that it delays. */
export class Bystander {
  /** How long each 200 took. Anything else is infinitely late. */
  readonly times: number[] = [];
  readonly failures = new Map<string, number>();

  constructor(
    private readonly port: number,
    readonly path: string,
    private readonly perSecond: number,
    private readonly headers: Record<string, string> = {},
  ) {}

  /** Every other request opens a new connection. */
  async run(seconds: number): Promise<void> {
    const agent = new Agent({ keepAlive: true });
    const requests: Promise<void>[] = [];
    const start = performance.now();
    for (let sent = 0; sent < seconds * this.perSecond; sent++) {
      await Bun.sleep(Math.max(0, start + (sent * 1000) / this.perSecond - performance.now()));
      requests.push(this.ask(sent % 2 === 0 && agent));
    }
    await Promise.all(requests);
    agent.destroy();
  }

  shareWithin(ms: number): number {
    return this.times.filter((time) => time <= ms).length / this.times.length;
  }

  private async ask(agent: Agent | false): Promise<void> {
    const start = performance.now();
    const outcome = await this.send(agent, AbortSignal.timeout(GIVE_UP_MS));
    this.times.push(outcome === "200" ? performance.now() - start : Number.POSITIVE_INFINITY);
    if (outcome !== "200") this.failures.set(outcome, (this.failures.get(outcome) ?? 0) + 1);
  }

  private send(agent: Agent | false, signal: AbortSignal): Promise<string> {
    const { port, path, headers } = this;
    return new Promise((resolve) => {
      const fail = (error: NodeJS.ErrnoException) => resolve(error.code ?? error.message);
      const request = get({ host: HOST, port, path, headers, agent, signal }, (reply) => {
        // Without a request id, the connection was turned away before its request was read.
        const isUnread = reply.statusCode === 503 && !("x-request-id" in reply.headers);
        reply
          .on("error", fail)
          .on("end", () => resolve(`${reply.statusCode}${isUnread ? " unread" : ""}`))
          .resume();
      });
      // As browsers do, it tries again if a kept connection was closed just as it was used (RFC 9112 §9.3.1).
      request.on("error", (error) =>
        request.reusedSocket && !signal.aborted ? resolve(this.send(false, signal)) : fail(error),
      );
    });
  }
}
