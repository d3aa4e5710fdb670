/** What `[nginx]` adds to a request, beside copying its headers, and its dearest regex matches, beside a bare RE2 match. */
import { RE2JS } from "re2js";
import { HeaderList } from "../../src/http/headers.ts";
import { nginx } from "../../src/policies/nginx/index.ts";
import { Pattern } from "../../src/policies/nginx/pattern.ts";
import { FREE_LENGTH } from "../../src/policies/nginx/run.ts";
import { Exchange } from "../../src/policy/exchange.ts";
import type { Behaviour, LoadContext } from "../../src/policy/policy.ts";
import { answer } from "../../src/policy/reply.ts";

type Parts = ConstructorParameters<typeof Exchange>;

const BUDGET: number = nginx.schema.properties.regex_budget?.default;
const LARGEST_HEADER = 64 * 1024;
const BROWSER = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/120.0 Safari/537.36";

let seed = 1;
function letters(length: number, alphabet = "abcdefghijklmnopqrstuvwxyz"): string {
  return Array.from({ length }, () => {
    seed = (seed * 48271) % 0x7fffffff;
    return alphabet[seed % alphabet.length];
  }).join("");
}

function build(directives: string): Behaviour {
  const error = (message: string): never => {
    throw new Error(message);
  };
  return nginx.build({ directives, regex_budget: BUDGET }, {
    dryRun: false,
    outer: [],
    filledIn: () => [],
    error,
  } as unknown as LoadContext) as Behaviour;
}

function serve({ admit, respond }: Behaviour, agent: string): void {
  const received = HeaderList.fromRaw(["Host", "shop.test", "Accept", "*/*", "User-Agent", agent]);
  const request = { target: "/api/a/7", path: "/api/a/7", host: "shop.test", clientIp: "192.0.2.1", peer: "192.0.2.1" };
  const parts = [{}, { clock: Date }, Object.assign(request, { received, headers: received.clone() }), {}];
  const exchange = new Exchange(...(parts as unknown as Parts));
  admit?.(exchange);
  respond?.(exchange, answer(200));
}

function cpuMs(work: () => void): number {
  const start = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(start);
  return (user + system) / 1000;
}

function microseconds(behaviour: Behaviour): number {
  const round = (): void => {
    for (let i = 0; i < 20_000; i++) serve(behaviour, BROWSER);
  };
  return Math.min(...Array.from({ length: 5 }, () => cpuMs(round))) / 20;
}

const bare = microseconds({});
for (const directives of [
  'add_header X-Frame-Options DENY always; more_set_headers "Server: edge";',
  "proxy_set_header Host $host; proxy_set_header X-Real-IP $remote_addr;",
  'if ($http_user_agent ~* "(curl|wget|scrapy)") { return 403; }',
  "rewrite ^/api/(.*)$ /$1 break;",
]) {
  const cost = microseconds(build(directives));
  console.log(`${(cost - bare).toFixed(2)} µs, ${(cost / bare).toFixed(1)} × an empty request: ${directives}`);
}

const names = Array.from({ length: 300 }, () => letters(9));
const DEAR: readonly (readonly [label: string, regex: string, text: (length: number) => string])[] = [
  ["^(a+)+$", "^(a+)+$", (length) => "a".repeat(length)],
  ["^(.*)/(.*)/(.*)\\.php$", "^(.*)/(.*)/(.*)\\.php$", (length) => `${"/".repeat(length - 4)}.php`],
  ["a[ab]{20}$", "a[ab]{20}$", (length) => `${letters(length - 21, "ab")}${"a".repeat(21)}`],
  ["4 names", `(?i)(${names.slice(0, 4).join("|")})`, (length) => `${letters(length - 9)}${names[0]}`],
  ["300 names", `(?i)(${names.join("|")})`, (length) => `${letters(length - 9)}${names[0]}`],
];
for (const [label, regex, text] of DEAR) {
  const behaviour = build(`if ($http_user_agent ~ "${regex}") { set $found $1; }`);
  const engine = RE2JS.compile(regex);
  const { weight } = new Pattern({ text: regex, offset: 0, startsLine: false }, false);
  const longest = Math.max(FREE_LENGTH, Math.floor(BUDGET / weight));
  // Each round has new text, so that the engine's cache of states does not flatter it.
  const median = (length: number, work: (agent: string) => unknown): number => {
    const times = Array.from({ length: 5 }, () => text(length)).map((agent) => cpuMs(() => work(agent)));
    return times.sort((a, b) => a - b)[2] as number;
  };
  const unbounded = median(LARGEST_HEADER, (agent) => engine.test(agent) && engine.exec(agent));
  const worst = median(longest, (agent) => serve(behaviour, agent));
  const refused = median(LARGEST_HEADER, (agent) => serve(behaviour, agent));
  console.log(
    `${label}: weight ${weight}, ${longest} bytes in ${worst.toFixed(0)} ms, ` +
      `64 KiB refused in ${refused.toFixed(2)} ms, where bare RE2 takes ${unbounded.toFixed(0)} ms ` +
      `(${(unbounded / worst).toFixed(1)} ×)`,
  );
}
