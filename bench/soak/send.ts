/** One request over HTTP/1.1 or HTTP/2, by a client that may misbehave. */
import { Agent, request as requestHttp1 } from "node:http";
import { type ClientHttp2Session, connect, constants } from "node:http2";
import type { Readable, Writable } from "node:stream";
import { HOST } from "../process.ts";

export type Manner = "polite" | "trickles" | "leaves-uploading" | "leaves-waiting" | "leaves-reading" | "stops-reading";

export interface Call {
  readonly http2: boolean;
  readonly method: string;
  readonly path: string;
  readonly headers: Record<string, string>;
  readonly body: Uint8Array;
  readonly manner: Manner;
}

export interface Outcome {
  /** 0 if no head came. */
  status: number;
  headers: Readonly<Record<string, unknown>>;
  chunks: Buffer[];
  /** Whether the client had every reason to think that the reply was whole. */
  whole: boolean;
}

export class Sender {
  private readonly agent = new Agent({ keepAlive: true });
  private session: ClientHttp2Session | undefined;

  constructor(
    readonly port: number,
    private readonly tlsPort: number,
    private readonly ca: string,
  ) {}

  send(call: Call): Promise<Outcome> {
    const { method, path, headers } = call;
    const outcome: Outcome = { status: 0, headers: {}, chunks: [], whole: false };
    return new Promise((resolve) => {
      if (call.http2) {
        const stream = this.http2().request({ ":method": method, ":path": path, ...headers }, { endStream: false });
        const leave = (): void => void stream.destroy(new Error("left"));
        stream
          .on("error", () => {})
          .on("close", () => {
            const ended = stream.readableEnded && stream.rstCode === constants.NGHTTP2_NO_ERROR;
            resolve({ ...outcome, whole: outcome.status !== 0 && ended });
          });
        stream.on("response", (fields) => {
          Object.assign(outcome, { status: fields[":status"], headers: fields });
          download(stream, call.manner, outcome, leave);
        });
        return void upload(stream, call, leave);
      }
      const outgoing = requestHttp1({ host: HOST, port: this.port, method, path, headers, agent: this.agent });
      const leave = (): void => void outgoing.destroy();
      outgoing.on("error", () => {}).on("close", () => outcome.status === 0 && resolve(outcome));
      outgoing.on("response", (reply) => {
        Object.assign(outcome, { status: reply.statusCode, headers: reply.headers });
        reply
          .on("error", () => {})
          .on("close", () => resolve({ ...outcome, whole: reply.complete && reply.readableEnded }));
        download(reply, call.manner, outcome, leave);
      });
      upload(outgoing, call, leave);
    });
  }

  /** Closes its connections. It makes new ones when it is next used. */
  disconnect(): void {
    this.agent.destroy();
    this.session?.destroy();
  }

  private http2(): ClientHttp2Session {
    if (this.session === undefined || this.session.destroyed || this.session.closed) {
      this.session = connect(`https://${HOST}:${this.tlsPort}`, { ca: this.ca, maxSessionMemory: 500 }).on(
        "error",
        () => {},
      );
    }
    return this.session;
  }
}

async function upload(stream: Writable, { body, manner }: Call, leave: () => void): Promise<void> {
  if (manner === "leaves-uploading") {
    stream.write(body.subarray(0, body.length >> 1));
    return void setTimeout(leave, 30);
  }
  let sent = 0;
  for (let step = 0; manner === "trickles" && step < 5 && !stream.destroyed; step++) {
    const piece = body.subarray(sent, sent + Math.floor(body.length / 6));
    sent += piece.length;
    stream.write(piece);
    await Bun.sleep(40);
  }
  if (!stream.destroyed) stream.end(body.subarray(sent));
  if (manner === "leaves-waiting") setTimeout(leave, 10);
}

function download(stream: Readable, manner: Manner, outcome: Outcome, leave: () => void): void {
  stream.on("data", (chunk: Buffer) => outcome.chunks.push(chunk));
  if (manner === "leaves-reading") stream.once("data", leave);
  if (manner !== "trickles" && manner !== "stops-reading") return;
  stream.pause();
  setTimeout(() => stream.resume(), manner === "trickles" ? 300 : 2500);
}
