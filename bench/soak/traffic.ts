/** The soak's mix of requests, and what must hold for each. */
import { once } from "node:events";
import { connect } from "node:net";
import { HOST } from "../process.ts";
import { checksum, contentOf } from "./content.ts";
import type { Call, Manner, Outcome, Sender } from "./send.ts";
import { LATE_RUNAWAYS, LIMITED_PATHS, RUNAWAYS, SLOTS } from "./setup.ts";

const MiB = 1 << 20;

interface Wish {
  readonly path?: string;
  readonly manner?: Manner;
  readonly up?: number | string;
  readonly down?: number;
  readonly headers?: Record<string, string>;
}

export class Traffic {
  readonly counts = new Map<string, number>();
  readonly wrongs: string[] = [];
  bytes = 0;
  private next = 0;
  private seed = 1;

  /** Each kind of request, with its weight. */
  private readonly mix: [number, () => Promise<void>][] = [
    [700, () => this.expectEcho("ordinary", {})],
    [100, () => this.expectEcho("plugin", { path: "/plugin" })],
    [20, () => this.expectEcho("queued", { path: "/queued" })],
    [8, () => this.expectEcho("large", { up: this.below(3 * MiB), down: this.below(12 * MiB) })],
    [10, () => this.expectEcho("trickling", { manner: "trickles", up: this.below(MiB), down: this.below(8 * MiB) })],
    [1, () => this.expectEcho("client stalls", { manner: "stops-reading", down: 12 * MiB })],
    [30, () => this.leave()],
    [10, () => this.expectEcho("upstream dies", { down: 2 + this.below(MiB), headers: { "x-act": "die" } })],
    [
      2,
      () => this.expectEcho("upstream stalls", { down: 999, headers: { "x-act": this.pick("stall", "stall-later") } }),
    ],
    [20, () => this.expectRefusal(403, { path: "/denied" })],
    [20, () => this.expectRefusal(401, { path: "/private" })],
    [20, () => this.expectRefusal(400, { up: "[[[[[[1]]]]]]", headers: { "content-type": "application/json" } })],
    [1, () => this.expectRefusal(413, { path: "/buffered", up: 8 * MiB + 1 })],
    [4, () => this.runAway(this.pick(...RUNAWAYS))],
    [
      3,
      () =>
        this.expectEcho("plugin runs away later", {
          path: "/plugin",
          headers: { "x-run-away": this.pick(...LATE_RUNAWAYS) },
        }),
    ],
    [10, () => this.webSocket()],
  ];

  constructor(private readonly sender: Sender) {}

  async runUntil(deadline: number, clients: number): Promise<void> {
    const deck = this.mix.flatMap(([weight, action]) => Array.from({ length: weight }, () => action));
    const client = async (): Promise<void> => {
      while (performance.now() < deadline) {
        const hung = setTimeout(() => this.wrongs.push("a request had no outcome within 30 s"), 30_000);
        await this.pick(...deck)();
        clearTimeout(hung);
      }
    };
    await Promise.all(Array.from({ length: clients }, client));
  }

  /** Every API must admit exactly its limit, which shows that no slot was lost or made up. */
  async checkSlots(): Promise<void> {
    for (const path of LIMITED_PATHS) {
      const hold = (): Promise<Outcome> => this.sender.send(this.call({ path, headers: { "x-act": "hold" } }));
      const outcomes = await Promise.all(Array.from({ length: SLOTS + 1 }, hold));
      const admitted = outcomes.filter(({ status }) => status === 200).length;
      if (admitted !== SLOTS) this.wrongs.push(`${path} admitted ${admitted} requests at once, not ${SLOTS}`);
    }
  }

  private below(limit: number): number {
    this.seed = (this.seed * 48271) % 2147483647;
    return this.seed % limit;
  }

  private pick<T>(...choices: T[]): T {
    return choices[this.below(choices.length)] as T;
  }

  private count(name: string): void {
    this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
  }

  private call({
    path,
    manner = "polite",
    up = this.pick(0, this.below(4000)),
    down = this.below(20_000),
    headers,
  }: Wish): Call {
    const id = `case-${this.next++}`;
    const body = typeof up === "string" ? Buffer.from(up) : contentOf(`request ${id}`, up);
    const http2 = this.below(4) === 0;
    const framing =
      this.below(2) === 0 ? { "content-length": `${body.length}` } : http2 || { "transfer-encoding": "chunked" };
    return {
      http2,
      method: body.length === 0 ? "GET" : this.pick("POST", "PUT"),
      path: path ?? this.pick("/buffered", "/streamed"),
      headers: { "x-case": id, "x-sum": checksum(body), "x-size": `${down}`, ...(framing as object), ...headers },
      body,
      manner,
    };
  }

  /** Upstreams are dying all the while, so a 502, a 504 or a visible cut is fair. A wrong byte never is. */
  private async expectEcho(kind: string, wish: Wish): Promise<void> {
    const call = this.call(wish);
    const { status, headers, chunks, whole } = await this.sender.send(call);
    const id = call.headers["x-case"];
    const wrong = (what: string): void =>
      void this.wrongs.push(`${id} (${kind}, ${call.http2 ? "h2" : "h1"}): ${what}`);
    this.count(`${kind}: ${status === 0 ? "no reply" : status}${status === 200 && !whole ? ", cut" : ""}`);
    if (![0, 200, 502, 504].includes(status)) wrong(`status ${status}`);
    if (status !== 200) return;
    const received = Buffer.concat(chunks);
    const expected = contentOf(`reply ${id}`, Number(call.headers["x-size"]));
    this.bytes += received.length + call.body.length;
    if (headers["x-case"] !== id) wrong(`it got the reply of ${headers["x-case"]}`);
    if (call.path === "/plugin" && headers["x-from-plugin"] !== id) wrong("it got another request's plugin header");
    if (!received.equals(expected.subarray(0, received.length))) wrong("its reply is corrupt");
    if (whole && received.length !== expected.length) wrong("a broken reply looked whole");
  }

  private leave(): Promise<void> {
    const manner = this.pick<Manner>("leaves-uploading", "leaves-waiting", "leaves-reading");
    const [path, headers] = [this.pick(...LIMITED_PATHS), this.pick<Record<string, string>>({}, { "x-act": "hold" })];
    const wish = { path, manner, up: 2 + this.below(400_000), down: this.below(2 * MiB) };
    return this.sender
      .send(this.call(manner === "leaves-waiting" ? { ...wish, headers } : wish))
      .then(() => this.count(`client ${manner}`));
  }

  private async expectRefusal(expected: number | readonly number[], wish: Wish): Promise<void> {
    const call = this.call({ ...wish, headers: { ...wish.headers, "x-act": "must-be-refused" } });
    const { status } = await this.sender.send(call);
    this.count(`refused: ${status}`);
    if (![expected].flat().includes(status))
      this.wrongs.push(`${call.headers["x-case"]}: status ${status}, not ${expected}`);
  }

  /** A store that is full is the gateway's shortage, unless the plugin has run out of CPU time first. */
  private runAway(how: string): Promise<void> {
    return this.expectRefusal(how === "store" || how === "increments" ? [500, 503] : 500, {
      path: "/plugin",
      headers: { "x-run-away": how },
    });
  }

  private async webSocket(): Promise<void> {
    const message = contentOf(`socket ${this.next++}`, 1 + this.below(200_000));
    const socket = connect(this.sender.port, HOST).on("error", () => {});
    socket.write("GET /buffered HTTP/1.1\r\nHost: soak\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n");
    const closed = new Promise((done) => socket.on("close", done));
    const head = await Promise.race([once(socket, "data").catch(() => ""), closed]);
    const chunks: Buffer[] = [];
    let length = 0;
    socket.on("data", (chunk: Buffer) => {
      chunks.push(chunk);
      length += chunk.length;
      if (length >= message.length) socket.end();
    });
    if (String(head).startsWith("HTTP/1.1 101")) socket.write(message);
    else socket.destroy();
    await closed;
    this.count(`WebSocket: ${length === message.length ? "echoed" : "cut"}`);
    if (!Buffer.concat(chunks).equals(message.subarray(0, length))) this.wrongs.push("a WebSocket's bytes are corrupt");
  }
}
