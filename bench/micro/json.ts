/** The JSON scanner beside decoding plus `JSON.parse`, and the cost of the whole `[json_threat]` stage. */
import { bodyOf } from "../../src/http/body.ts";
import { HeaderList } from "../../src/http/headers.ts";
import { jsonThreat } from "../../src/policies/json-threat/index.ts";
import { type Limits, Scanner } from "../../src/policies/json-threat/scanner.ts";
import type { Exchange } from "../../src/policy/exchange.ts";
import type { LoadContext } from "../../src/policy/policy.ts";

const LIMITS: Limits = {
  containerDepth: 64,
  arrayElementCount: 1_000_000,
  objectEntryCount: 1000,
  objectEntryNameLength: 100,
  stringValueLength: 100_000,
  uniqueNames: false,
};

let seed = 1;
function random(below: number): number {
  seed = (seed * 48271) % 0x7fffffff;
  return seed % below;
}

const ENGLISH = "the of gateway order request shipping blue seventeen a invoice customer warehouse".split(" ");
const WORLD = "订单 客户 仓库已发货 заказ доставка größe 注文 🚚 παραγγελία".split(" ");

function times<T>(count: number, make: () => T): T[] {
  return Array.from({ length: count }, make);
}

function prose(words: number, vocabulary = ENGLISH, separator = " "): string {
  return times(words, () => vocabulary[random(vocabulary.length)]).join(separator);
}

function order(): unknown {
  return {
    id: random(1e9),
    customer: { name: prose(2), email: `${prose(1)}@example.com`, verified: random(2) === 0 },
    note: random(3) === 0 ? null : prose(random(12)),
    items: times(1 + random(3), () => ({ sku: `SKU-${random(1e6)}`, quantity: random(20), price: random(1e5) / 100 })),
    created_at: new Date(random(2e9) * 1000).toISOString(),
  };
}

function tree(depth: number): unknown {
  return depth === 0 ? random(10) : random(2) === 0 ? [tree(depth - 1), tree(depth - 1)] : { a: tree(depth - 1) };
}

/** Many different ones, or the processor would learn every branch of the one. */
const SMALL = times(500, () => JSON.stringify(times(4, order)));
const DOCUMENTS: Record<string, string | string[]> = {
  "orders, 1 KB each": SMALL,
  orders: JSON.stringify(times(3500, order)),
  "orders, indented": JSON.stringify(times(2200, order), null, 2),
  numbers: JSON.stringify(times(40_000, () => [random(36e7) / 1e6 - 180, random(1e5)])),
  "nested containers": JSON.stringify(times(1200, () => tree(10))),
  "long strings": JSON.stringify(times(300, () => prose(500))),
  "non-ASCII text": JSON.stringify(times(4000, () => prose(20, WORLD))),
  "escaped text": JSON.stringify(times(3000, () => prose(8, [...ENGLISH, '"quoted"', "C:\\temp"], ", and then\n"))),
};

/** Microseconds an input: the best of many short rounds, taken in turn, so that a busy machine favours no one. */
function race<T>(inputs: readonly T[], ...runners: ((input: T) => unknown)[]): number[] {
  const best = runners.map(() => Number.POSITIVE_INFINITY);
  for (let round = 0; round < 200; round++) {
    runners.forEach((run, i) => {
      const start = performance.now();
      for (const input of inputs) run(input);
      best[i] = Math.min(best[i] as number, ((performance.now() - start) * 1000) / inputs.length);
    });
  }
  return best;
}

function mustPass(verdict: unknown): void {
  if (verdict !== undefined) throw new Error(`a valid document was refused: ${JSON.stringify(verdict)}`);
}

const decoder = new TextDecoder("utf-8", { fatal: true });
const rows = Object.entries(DOCUMENTS).map(([document, texts]) => {
  const inputs = [texts].flat().map((text) => Buffer.from(text));
  const size = inputs.reduce((sum, bytes) => sum + bytes.length, 0) / inputs.length;
  const [scan = 0, parse = 0] = race(
    inputs,
    (bytes) => mustPass(new Scanner(LIMITS).write(bytes, true)),
    (bytes) => JSON.parse(decoder.decode(bytes)),
  );
  return {
    document,
    bytes: Math.round(size),
    "scanner MB/s": Math.round(size / scan),
    "JSON.parse MB/s": Math.round(size / parse),
    ratio: Number((parse / scan).toFixed(1)),
  };
});
console.table(rows);

const headers = HeaderList.fromRaw(["Host", "shop.example.com", "Accept", "*/*", "Content-Type", "application/json"]);
const exchanges = SMALL.map((text) => {
  const request = { received: headers, headers, body: bodyOf(text), declaredLength: text.length };
  return { request, api: { plan: { forward: { maxBody: 2 ** 20 } } } } as Exchange;
});

for (const duplicate_keys of ["allow", "reject"]) {
  const options = {
    container_depth: 10,
    string_value_length: 500,
    source: "request",
    non_json: "skip",
    duplicate_keys,
  };
  const { needsRequestBody, inspect } = await jsonThreat.build(options, { isSet: (_) => false } as LoadContext);
  if (!needsRequestBody || !inspect) throw new Error("the policy has no request stage");
  const [stage = 0, parse = 0] = race(
    exchanges,
    (exchange) => mustPass(needsRequestBody(exchange) && inspect(exchange)),
    ({ request }) => JSON.parse(decoder.decode(request.body?.read(0))),
  );
  const cost = `${stage.toFixed(2)} µs, ${(stage / parse).toFixed(2)} × the time of JSON.parse`;
  console.log(`The whole stage on 1 KB, duplicate_keys = "${duplicate_keys}": ${cost}`);
}
