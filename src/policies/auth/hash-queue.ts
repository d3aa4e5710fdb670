/** For one worker. */
export const MOST_WAITING = 128;

/** Whether the password matched; undefined if there was no room to find out. */
export type Answer = boolean | undefined;

interface Job {
  readonly name: string;
  readonly run: () => Promise<boolean>;
  readonly outcome: PromiseWithResolvers<Answer>;
  /** How many requests are waiting for it. */
  wanted: number;
}

/**
 * Slow hashes, one at a time, so that guessing passwords can take neither the worker nor the threads that DNS and
 * signatures need. Clients take turns, and the one with the most waiting gives way when the queue is full.
 */
export class HashQueue {
  /** By client, the next to be served first. None is empty. */
  private readonly lanes = new Map<string, Job[]>();
  /** Waiting or running. A browser sends one password with many requests at once. */
  private readonly jobs = new Map<string, Job>();
  private running = false;

  /** Calls of one `name` share a run. `onEnd` takes what to do if the request ends. */
  ask(client: string, name: string, run: Job["run"], onEnd: (cleanup: () => void) => void): Promise<Answer> {
    const job = this.jobs.get(name) ?? this.add(client, name, run);
    if (job === undefined) return Promise.resolve(undefined);
    job.wanted++;
    onEnd(() => job.wanted--);
    if (!this.running) void this.work();
    return job.outcome.promise;
  }

  private add(client: string, name: string, run: Job["run"]): Job | undefined {
    const lane = this.lanes.get(client) ?? [];
    if (this.jobs.size >= MOST_WAITING) {
      const longest = this.lanes.values().reduce((most, other) => (other.length > most.length ? other : most), lane);
      if (longest.length <= lane.length + 1) return undefined;
      const dropped = longest.pop() as Job;
      this.jobs.delete(dropped.name);
      dropped.outcome.resolve(undefined);
    }
    const job = { name, run, outcome: Promise.withResolvers<Answer>(), wanted: 0 };
    lane.push(job);
    this.lanes.set(client, lane);
    this.jobs.set(name, job);
    return job;
  }

  private async work(): Promise<void> {
    this.running = true;
    // A Map's iterator also visits what is added meanwhile, so a lane that is put back comes round again.
    for (const [client, lane] of this.lanes) {
      const job = lane.shift() as Job;
      this.lanes.delete(client);
      if (lane.length > 0) this.lanes.set(client, lane);
      try {
        job.outcome.resolve(job.wanted > 0 ? await job.run() : undefined);
      } catch (error) {
        job.outcome.reject(error);
      }
      this.jobs.delete(job.name);
    }
    this.running = false;
  }
}
