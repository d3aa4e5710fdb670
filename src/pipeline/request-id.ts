import { randomBytes } from "node:crypto";

const BATCH = 256;
const LENGTH = 32;

let batch = "";
let at = 0;

/** 128 random bits in hexadecimal, like nginx's `$request_id`. They are drawn in batches, which is far cheaper. */
export function nextRequestId(): string {
  if (at === batch.length) {
    batch = randomBytes((BATCH * LENGTH) / 2).toString("hex");
    at = 0;
  }
  at += LENGTH;
  return batch.slice(at - LENGTH, at);
}
