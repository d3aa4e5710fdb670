import { host, toBuffer } from "../core.ts";

export class TextEncoder {
  readonly encoding = "utf-8";

  encode(text: unknown = ""): Uint8Array {
    return new Uint8Array(host.encodeText(String(text)));
  }
}

export class TextDecoder {
  readonly encoding: string;
  readonly fatal: boolean;
  readonly ignoreBOM: boolean;

  constructor(label: unknown = "utf-8", { fatal = false, ignoreBOM = false } = {}) {
    this.encoding = host.encodingName(String(label));
    this.fatal = Boolean(fatal);
    this.ignoreBOM = Boolean(ignoreBOM);
  }

  decode(bytes: unknown = new ArrayBuffer(0), { stream = false } = {}): string {
    if (stream) throw new TypeError("TextDecoder does not stream here: decode the bytes at once");
    return host.decodeText(toBuffer(bytes), this.encoding, this.fatal, this.ignoreBOM);
  }
}

export function atob(text: unknown): string {
  return host.atob(String(text));
}

export function btoa(text: unknown): string {
  return host.btoa(String(text));
}
