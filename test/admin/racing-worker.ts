// One thread of the race in metrics.test.ts.
import { workerData } from "node:worker_threads";
import { openMetrics } from "../../src/metrics/index.ts";
import { Fault } from "../../src/policy/fault.ts";
import { anApi, anExchange } from "./support.ts";

const { memory, worker, threads, apis, rounds, arrived } = workerData;
const observer = openMetrics(memory, worker);
const fault = new Fault("IpDenied", 403, "No");
const exchanges = Array.from({ length: apis }, (_, i) => anExchange(anApi(`${i}`), { fault, target: `/${i}` }));

Atomics.add(arrived, 0, 1);
Atomics.notify(arrived, 0);
for (let seen = 0; seen < threads; seen = Atomics.load(arrived, 0)) Atomics.wait(arrived, 0, seen);

for (let round = 0; round < rounds; round++) for (const exchange of exchanges) observer.finished(exchange);
