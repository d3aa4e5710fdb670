import { host, toData } from "./host.ts";

export const crypto = {
  randomUUID(): string {
    return host.randomUuid();
  },

  sha256(data: unknown, options: { encoding?: string } = {}): string {
    if (typeof options !== "object")
      throw new TypeError("write crypto.sha256(data) or crypto.sha256(data, { encoding })");
    return host.sha256(toData(data), options.encoding ?? "hex");
  },

  hmac(key: unknown, data: unknown, options: { algorithm?: string; encoding?: string } = {}): string {
    // Taken for options, the data of hmac("sha256", key, data) would go unsigned.
    if (typeof options !== "object" || ArrayBuffer.isView(options)) {
      throw new TypeError("write crypto.hmac(key, data) or crypto.hmac(key, data, { algorithm, encoding })");
    }
    return host.hmac(toData(key), toData(data), options.algorithm ?? "sha256", options.encoding ?? "hex");
  },

  timingSafeEqual(a: unknown, b: unknown): boolean {
    return host.equal(toData(a), toData(b));
  },
};
