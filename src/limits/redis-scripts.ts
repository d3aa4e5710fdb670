import { MOST_ROUNDING, ROUNDING_MS } from "./bucket.ts";

export interface Script {
  readonly source: string;
  readonly sha: string;
}

/** Every script runs on Redis's clock, so the gateways' clocks need not agree. */
export function script(body: string): Script {
  const source = `
local clock = redis.call('TIME')
local now = clock[1] * 1000 + clock[2] / 1000
${body}`;
  return { source, sha: Bun.SHA1.hash(source, "hex") };
}

/**
 * One decision, as `CounterTable.count` makes it.
 *
 * KEYS: the bucket; the sorted set of slots, whose scores are the ends of their leases.
 * ARGV: the interval (0 for no rate); the burst; the number of slots (0 for no limit); the new slot's name; its lease.
 * Returns nil if no slot is free, and otherwise the result of `pour`, as text because Redis would round a number.
 */
export const COUNT = script(`
local interval, burst, slots = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
if slots > 0 and redis.call('ZCOUNT', KEYS[2], now, '+inf') >= slots then return false end
local wait = 0
if interval > 0 then
  local level, time, drain = 0, now, interval
  local bucket = redis.call('GET', KEYS[1])
  if bucket then
    local oldLevel, oldTime, oldInterval = string.match(bucket, '(%S+) (%S+) (%S+)')
    time = tonumber(oldTime)
    drain = math.min(interval, tonumber(oldInterval))
    level = math.max(0, tonumber(oldLevel) - math.max(0, now - time) / drain)
  end
  local rounding = math.min(${ROUNDING_MS} / drain, ${MOST_ROUNDING})
  if level > burst + rounding then return string.format('%.17g', (burst - level) * drain) end
  if level > rounding then wait = level * interval end
  bucket = string.format('%.17g %.17g %.17g', level + 1, math.max(time, now), interval)
  redis.call('SET', KEYS[1], bucket, 'PX', string.format('%.0f', math.ceil((level + 1) * interval) + 1))
end
if slots > 0 then
  redis.call('ZADD', KEYS[2], now + ARGV[5], ARGV[4])
  redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', now)
  redis.call('PEXPIRE', KEYS[2], ARGV[5])
end
return string.format('%.17g', wait)
`);

/**
 * Extends leases, and puts back those that Redis has lost or never had.
 *
 * KEYS: a sorted set for each slot. ARGV: each slot's name; then the lease.
 */
export const RENEW = script(`
local lease = ARGV[#ARGV]
for i, key in ipairs(KEYS) do
  redis.call('ZADD', key, now + lease, ARGV[i])
  redis.call('PEXPIRE', key, lease)
end
`);
