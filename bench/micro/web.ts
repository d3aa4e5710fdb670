/** What `[cors]` and `[csrf]` add to a request, beside one bare HMAC from node:crypto. */
import { createHmac } from "node:crypto";
import { HeaderList } from "../../src/http/headers.ts";
import { cors } from "../../src/policies/cors.ts";
import { csrf } from "../../src/policies/csrf/index.ts";
import { Tokens } from "../../src/policies/csrf/tokens.ts";
import { Exchange } from "../../src/policy/exchange.ts";
import type { Behaviour, LoadContext } from "../../src/policy/policy.ts";
import { answer } from "../../src/policy/reply.ts";
import { systemClock } from "../../src/runtime/clock.ts";

type Parts = ConstructorParameters<typeof Exchange>;
type Job = (user: Buffer[]) => unknown;

const ORIGIN = "https://app.example.com";
const CALLS = 500;
const context = { secrets: ["secret"] } as unknown as LoadContext;
const services = { clock: systemClock } as Parts[1];
const lists = { allow_origin: [ORIGIN], allow_methods: ["POST"], allow_headers: [], expose_headers: [] };
const names = { session_cookie: "session", token_name: "x-csrf-token", skip_methods: ["GET"] };
const corsStages = await cors.build({ ...lists, allow_credentials: true, max_age: 0 }, context);
const csrfStages = await csrf.build({ ...names, ttl: 2e6, refresh: 1e6, status: 403 }, context);
const tokens = new Tokens(context.secrets);

function newUser(): Buffer[] {
  const session = crypto.randomUUID();
  const token = tokens.issue(session, systemClock.now());
  const cookie = `_ga=GA1.2.1234567890.1234567890; theme=dark; session=${session}; x-csrf-token=${token}`;
  return [ORIGIN, cookie, token].map((value) => Buffer.from(value));
}

/** Header values are new strings in each request, as a parser gives them, so no hash is remembered. */
function requestThrough(...policies: Behaviour[]): Job {
  return (user) => {
    const [origin = "", cookie = "", token = ""] = user.map((bytes) => bytes.toString("latin1"));
    const received = HeaderList.fromRaw(["host", "shop", "origin", origin, "cookie", cookie, "x-csrf-token", token]);
    const exchange = new Exchange({} as Parts[0], services, { method: "POST", received } as Parts[2], {} as Parts[3]);
    const reply = answer(200, HeaderList.fromRaw(["content-type", "text/plain", "content-length", "2"]));
    for (const stages of policies) {
      if (stages.answer?.(exchange) ?? stages.admit?.(exchange)) throw new Error("a request was refused");
      stages.finish?.(exchange, reply);
    }
    return reply;
  };
}

const key = Buffer.alloc(32);
const hmac: Job = () => createHmac("sha256", key).update(ORIGIN).digest("base64url");
const jobs = [requestThrough(), requestThrough(corsStages), requestThrough(corsStages, csrfStages), hmac];
const rows = [1, 1000, 50_000].map((count) => {
  const users = Array.from({ length: count }, newUser);
  const best = jobs.map(() => Number.POSITIVE_INFINITY);
  for (let round = 0; round < 400; round++) {
    for (const [i, job] of jobs.entries()) {
      const start = performance.now();
      for (let call = 0; call < CALLS; call++) job(users[(round * CALLS + call) % count] as Buffer[]);
      best[i] = Math.min(best[i] as number, Math.round(((performance.now() - start) * 1e6) / CALLS));
    }
  }
  const [bare = 0, corsOnly = 0, both = 0, peer = 0] = best;
  const ratio = ((both - bare) / peer).toFixed(2);
  return {
    sessions: count,
    "CORS ns": corsOnly - bare,
    "CORS + CSRF ns": both - bare,
    "HMAC ns": peer,
    "× HMAC": ratio,
  };
});
console.table(rows);
