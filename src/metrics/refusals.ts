import type { Finding } from "../policy/exchange.ts";
import type { Layout, Placed } from "./layout.ts";

/** The texts of an entry, and the most characters that are kept of each. */
const TEXT_LIMITS = {
  outcome: 20,
  id: 64,
  method: 24,
  host: 128,
  path: 256,
  client: 48,
  endpoint: 160,
  api: 160,
  policy: 24,
  policyName: 80,
  source: 168,
  fault: 48,
  message: 320,
  detail: 512,
} as const;

type TextField = keyof typeof TEXT_LIMITS;

export type Outcome = "refused" | Finding["why"];

/** A fault, enforced or not, with enough of its request to recognise it. */
export interface Refusal extends Readonly<Record<TextField, string>> {
  readonly at: number;
  readonly status: number;
  readonly outcome: Outcome;
}

/** How many entries are kept. Each worker has room for all of them, since one may get all the traffic. */
export const REFUSALS_KEPT = 200;

const FIELDS = Object.keys(TEXT_LIMITS) as TextField[];
const SEPARATOR = "\0";
const TEXT_BYTES = 2 * FIELDS.reduce((sum, field) => sum + TEXT_LIMITS[field] + SEPARATOR.length, 0);
const [AT, STATUS, LENGTH, NUMBERS] = [0, 1, 2, 3];

/** The latest refusals of all workers. Each worker overwrites the oldest entry of a ring of its own. */
export class RefusalLog {
  static place(layout: Layout, workers: number): Placed<RefusalLog> {
    const slots = workers * REFUSALS_KEPT;
    const cursors = layout.reserve(workers * 4);
    const versions = layout.reserve(slots * 4);
    const numbers = layout.reserve(slots * NUMBERS * 8);
    const text = layout.reserve(slots * TEXT_BYTES);
    return (memory) =>
      new RefusalLog(
        new Int32Array(memory, cursors, workers),
        new Int32Array(memory, versions, slots),
        new Float64Array(memory, numbers, slots * NUMBERS),
        Buffer.from(memory, text, slots * TEXT_BYTES),
      );
  }

  private constructor(
    private readonly cursors: Int32Array,
    /** Odd while a slot is being written, and different after each write, so a reader can tell a torn entry. */
    private readonly versions: Int32Array,
    private readonly numbers: Float64Array,
    private readonly text: Buffer,
  ) {}

  append(worker: number, refusal: Refusal): void {
    const { cursors, versions, numbers } = this;
    let joined = "";
    for (const field of FIELDS) joined += clip(refusal[field], TEXT_LIMITS[field]) + SEPARATOR;

    const cursor = cursors[worker] as number;
    const slot = worker * REFUSALS_KEPT + cursor;
    Atomics.or(versions, slot, 1);
    numbers[slot * NUMBERS + AT] = refusal.at;
    numbers[slot * NUMBERS + STATUS] = refusal.status;
    numbers[slot * NUMBERS + LENGTH] = this.text.write(joined, slot * TEXT_BYTES, TEXT_BYTES, "utf16le");
    Atomics.add(versions, slot, 1);
    cursors[worker] = (cursor + 1) % REFUSALS_KEPT;
  }

  /** Newest first. */
  recent(): Refusal[] {
    const timeOf = (slot: number): number => this.numbers[slot * NUMBERS + AT] as number;
    return [...this.versions.keys()]
      .filter((slot) => timeOf(slot) > 0)
      .map((slot) => ({ slot, at: timeOf(slot) }))
      .sort((a, b) => b.at - a.at || b.slot - a.slot)
      .slice(0, REFUSALS_KEPT)
      .flatMap(({ slot }) => this.read(slot) ?? []);
  }

  private read(slot: number): Refusal | undefined {
    const version = Atomics.load(this.versions, slot);
    const [at = 0, status = 0, length = 0] = this.numbers.subarray(slot * NUMBERS, (slot + 1) * NUMBERS);
    const texts = this.text.toString("utf16le", slot * TEXT_BYTES, slot * TEXT_BYTES + length).split(SEPARATOR);
    if (version % 2 !== 0 || Atomics.load(this.versions, slot) !== version) return undefined;
    const fields = Object.fromEntries(FIELDS.map((field, i) => [field, texts[i]?.toWellFormed()]));
    return { at, status, ...fields } as Refusal;
  }
}

function clip(text: string, limit: number): string {
  const short = text.length > limit ? `${text.slice(0, limit - 1)}…` : text;
  return short.includes(SEPARATOR) ? short.replaceAll(SEPARATOR, "\uFFFD") : short;
}
