/** The layout of the memory that workers share: a header, a table of clients and a table of APIs. */
import { CounterTable, KEY_WORDS } from "./table.ts";

export interface Capacity {
  readonly clientRows: number;
  readonly apiRows: number;
}

/** 262,144 clients and 131,072 APIs. APIs have their own table so that no number of clients can push one out. */
export const GATEWAY_CAPACITY: Capacity = { clientRows: 2 ** 14, apiRows: 2 ** 13 };

const HEADER_BYTES = 64;
const WORKERS = 0;
const CLIENT_ROWS = 1;
const API_ROWS = 2;
const REDIS_DOWN = 3;
const SEED = 4;

/** One worker's view. */
export interface LimitMemory {
  readonly clients: CounterTable;
  readonly apis: CounterTable;
  /** One cell, 1 while Redis is known to be down, so that only the first worker to notice says so. */
  readonly redisDown: Int32Array;
}

export function allocateMemory(workers: number, { clientRows, apiRows }: Capacity): SharedArrayBuffer {
  const tableBytes = CounterTable.bytes(clientRows, workers) + CounterTable.bytes(apiRows, workers);
  const memory = new SharedArrayBuffer(HEADER_BYTES + tableBytes);
  const header = new Int32Array(memory, 0, HEADER_BYTES / 4);
  header[WORKERS] = workers;
  header[CLIENT_ROWS] = clientRows;
  header[API_ROWS] = apiRows;
  header.set(crypto.getRandomValues(new Int32Array(KEY_WORDS)), SEED);
  return memory;
}

export function viewMemory(memory: SharedArrayBuffer, worker: number): LimitMemory {
  const header = new Int32Array(memory, 0, HEADER_BYTES / 4);
  const workers = header[WORKERS] as number;
  if (!(worker >= 0 && worker < workers)) throw new RangeError(`no worker ${worker} in memory made for ${workers}`);
  const seed = header.slice(SEED, SEED + KEY_WORDS);
  const table = (offset: number, rows: number): CounterTable =>
    new CounterTable({ memory, offset, rows, workers, seed }, worker);
  const clientRows = header[CLIENT_ROWS] as number;
  return {
    clients: table(HEADER_BYTES, clientRows),
    apis: table(HEADER_BYTES + CounterTable.bytes(clientRows, workers), header[API_ROWS] as number),
    redisDown: header.subarray(REDIS_DOWN, REDIS_DOWN + 1),
  };
}
