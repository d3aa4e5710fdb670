import type { Log } from "../runtime/log.ts";
import { type Inheritance, ownCommand, startSuccessor } from "./handover.ts";

/** What SIGUSR2 asks for. One attempt runs at a time, and one that fails changes nothing. */
export class Succession {
  /** Resolves to the pid of the successor that serves. */
  readonly done: Promise<number>;
  private readonly succeed: (pid: number) => void;
  private readonly command = ownCommand();
  private readonly ended = new AbortController();
  private attempt: Promise<number | undefined> | undefined = undefined;

  /** `onFailure` undoes what a successor may have done before it failed. */
  constructor(
    private readonly log: Log,
    private readonly onFailure: () => void,
  ) {
    ({ promise: this.done, resolve: this.succeed } = Promise.withResolvers<number>());
  }

  begin(estate: Omit<Inheritance, "version">): void {
    if (this.attempt !== undefined || this.ended.signal.aborted) {
      return this.log.warn("SIGUSR2 is ignored while the gateway is being replaced or stopped");
    }
    const binary = this.command[0];
    this.log.info("starting a successor", { binary });
    this.attempt = startSuccessor(this.command, estate, this.ended.signal).then(
      (pid) => {
        this.succeed(pid);
        return pid;
      },
      (error: Error) => {
        this.attempt = undefined;
        this.log.error("the binary was not replaced", { binary, cause: error.message });
        this.onFailure();
        return undefined;
      },
    );
  }

  /** Ends a successor that is still starting. Resolves to the pid of one that serves. */
  async end(): Promise<number | undefined> {
    this.ended.abort();
    return await this.attempt;
  }
}
