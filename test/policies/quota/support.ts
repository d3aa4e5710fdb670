import { Charge } from "../../../src/limits/quota/store.ts";
import { Window } from "../../../src/limits/quota/window.ts";

export function counter(name, limit, { period = "day", tag = name, enforced = true } = {}) {
  const id = new Int32Array(Uint8Array.from(Bun.SHA256.hash(name).subarray(0, 16)).buffer);
  return { id, quota: 7, label: name, tag, limit, window: new Window(period), enforced, row: 0 };
}

/** Whether one request passes all of `counters`, and their counts after it. */
export async function take(store, ...counters) {
  const charges = counters.map((each) => new Charge(each));
  await store.take(charges);
  return { passed: !charges.some(({ refuses }) => refuses), used: charges.map(({ used }) => used) };
}

/** How many of `count` requests pass, one after the other. */
export async function passing(store, count, ...counters) {
  let passed = 0;
  for (let i = 0; i < count; i++) passed += Number((await take(store, ...counters)).passed);
  return passed;
}
