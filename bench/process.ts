/** Starts servers on loopback and reads their use of the machine from /proc, so it needs Linux. */
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, readlinkSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import type { Subprocess } from "bun";

export const HOST = "127.0.0.1";
export const BINARY = resolve(process.env.SLUICE_BINARY ?? join(import.meta.dir, "../dist/sluice"));

export type Files = Readonly<Record<string, string>>;

export interface Launch {
  readonly files: Files;
  /** Run in the folder that holds `files`. */
  readonly command: readonly string[];
  readonly tls?: boolean;
}

const running = new Set<Server>();
process.on("exit", () => {
  for (const server of running) server.stop();
});
process.on("SIGINT", () => process.exit(130));

export function tool(name: string): string {
  const path = Bun.which(name, { PATH: `${process.env.PATH}:/usr/sbin` });
  if (path === null) throw new Error(`${name} is not installed; docs/performance.md lists the packages`);
  return path;
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, HOST);
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await new Promise((done) => server.close(done));
  return port;
}

export function quantile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (sorted.length - 1) * share;
  return ((sorted[Math.floor(at)] as number) + (sorted[Math.ceil(at)] as number)) / 2;
}

export function median(values: readonly number[]): number {
  return quantile(values, 0.5);
}

export class Server {
  readonly dir = mkdtempSync(join(tmpdir(), "sluice-bench-"));
  readonly child: Subprocess;
  /** From the spawn to the first accepted connection. */
  startMs = 0;

  private constructor(
    readonly port: number,
    private readonly launch: Launch,
    core: number | undefined,
  ) {
    this.write(launch.files);
    const pin = core === undefined ? [] : [tool("taskset"), "-c", `${core}`];
    const env = { ...process.env, HOME: this.dir, XDG_CONFIG_HOME: this.dir, XDG_DATA_HOME: this.dir };
    const stderr = Bun.file(join(this.dir, "stderr"));
    this.child = Bun.spawn([...pin, ...launch.command], { cwd: this.dir, env, stdout: "ignore", stderr });
    running.add(this);
  }

  static async start(describe: (port: number) => Launch, core?: number): Promise<Server> {
    const port = await freePort();
    const server = new Server(port, describe(port), core);
    const started = performance.now();
    while (!(await accepts(port))) {
      if (server.child.exitCode !== null || performance.now() - started > 120_000) {
        throw new Error(`a server did not start: ${server.stderr()}`);
      }
      await Bun.sleep(5);
    }
    server.startMs = performance.now() - started;
    return server;
  }

  get url(): string {
    return `${this.launch.tls ? "https" : "http"}://${HOST}:${this.port}`;
  }

  write(files: Files): void {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(this.dir, name)), { recursive: true });
      writeFileSync(join(this.dir, name), content);
    }
  }

  stderr(): string {
    return readFileSync(join(this.dir, "stderr"), "utf8");
  }

  /** User and system time of all its threads, garbage collector and compiler included. */
  cpuMs(): number {
    const fields = this.proc("stat")
      .replace(/^.*\) /s, "")
      .split(" ");
    // Linux reports these in ticks of 10 ms, whatever the kernel's own rate.
    return (Number(fields[11]) + Number(fields[12])) * 10;
  }

  /** Resident memory now, or its peak. */
  memoryMiB(field: "VmRSS" | "VmHWM" | "RssAnon" = "VmRSS"): number {
    return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(this.proc("status"))?.[1]) / 1024;
  }

  /** What each open descriptor points to. */
  descriptors(): string[] {
    const folder = `/proc/${this.child.pid}/fd`;
    return readdirSync(folder).flatMap((name) => {
      try {
        return readlinkSync(join(folder, name));
      } catch {
        return [];
      }
    });
  }

  stop(): void {
    running.delete(this);
    this.child.kill("SIGKILL");
    rmSync(this.dir, { recursive: true, force: true });
  }

  [Symbol.dispose](): void {
    this.stop();
  }

  private proc(name: string): string {
    return readFileSync(`/proc/${this.child.pid}/${name}`, "utf8");
  }
}

async function accepts(port: number): Promise<boolean> {
  const socket = connect(port, HOST);
  const open = await once(socket, "connect").catch(() => false);
  socket.destroy();
  return open !== false;
}
