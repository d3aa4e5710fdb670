import { HeaderList } from "../http/headers.ts";
import { isFraming } from "../http/hop-by-hop.ts";
import type { Client, ClientEvents } from "../pipeline/client.ts";

/** A client that has its whole request ready and reads a reply as fast as it comes, so it never has to be paced. */
export class MemoryClient implements Client {
  /** The reply's headers, as they would be on the wire. */
  headers = new HeaderList();
  readonly chunks: Uint8Array[] = [];
  private events: ClientEvents | undefined;

  constructor(private readonly body: Uint8Array | undefined) {}

  listen(events: ClientEvents): void {
    this.events = events;
  }

  readBody(): void {
    if (this.body?.length) this.events?.onClientData(this.body);
    this.events?.onClientEnd(undefined);
  }

  writeHead(_status: number, _reason: string | undefined, headers: HeaderList, length: number): void {
    this.headers = headers.clone();
    this.headers.deleteWhere(isFraming);
    if (length !== -1) this.headers.append("Content-Length", `${length}`);
  }

  write(chunk: Uint8Array): boolean {
    this.chunks.push(chunk);
    return true;
  }

  end(lastChunk: Uint8Array | undefined): void {
    if (lastChunk !== undefined) this.write(lastChunk);
    queueMicrotask(() => this.events?.onClientClose(true));
  }

  pause(): void {}
  resume(): void {}
  inform(): void {}
  flush(): void {}
  closeAfterReply(): void {}
  abort(): void {}
}
