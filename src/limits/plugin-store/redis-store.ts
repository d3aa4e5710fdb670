import { type RedisLink, UNANSWERED } from "../redis-link.ts";
import { script } from "../redis-scripts.ts";
import type { SharedStore } from "./shared-store.ts";
import {
  BLOCK_BYTES,
  BLOCK_DATA,
  type Command,
  ENTRY_HEAD,
  type PluginStore,
  type Refusal,
  type Result,
  type Shelf,
} from "./store.ts";

/**
 * One command, as `SharedStore` carries it out. It raises no error, which would be taken for an outage.
 *
 * KEYS: a hash of the values, each under ":" and its key, and of their total size under "used"; a sorted set of the
 * same fields by the time at which they expire.
 * ARGV: the verb; the key; the shelf's size; the ttl; the value or the amount.
 * Returns a refusal, or a list of what the key now holds and its remaining ttl, which is empty if it holds nothing.
 */
const RUN = script(`
local verb, field, limit, ttl = ARGV[1], ':' .. ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local function size(name, length)
  return length > 0 and math.ceil((${ENTRY_HEAD} + #name - 1 + length) / ${BLOCK_DATA}) * ${BLOCK_BYTES} or 0
end
local function remove(name)
  local held = size(name, redis.call('HSTRLEN', KEYS[1], name))
  redis.call('ZREM', KEYS[2], name)
  if held == 0 then return end
  redis.call('HDEL', KEYS[1], name)
  if redis.call('HINCRBY', KEYS[1], 'used', -held) <= 0 then redis.call('DEL', KEYS[1], KEYS[2]) end
end

local expires = tonumber(redis.call('ZSCORE', KEYS[2], field) or 0)
if verb == 'delete' or expires <= now then remove(field) end
local value = redis.call('HGET', KEYS[1], field)
if verb == 'set' or verb == 'increment' then
  for _, name in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], '-inf', now, 'LIMIT', 0, 100)) do remove(name) end
  local old = value
  if verb == 'set' or not old then expires = ttl > 0 and math.ceil(now + ttl) or math.huge end
  value = ARGV[5]
  if verb == 'increment' then
    local count = string.match(old or '0', '^%-?%d+$') and (old or 0) + value
    if not count or math.abs(count) > ${Number.MAX_SAFE_INTEGER} then return 'not_a_count' end
    value = string.format('%.0f', count)
  end
  local growth = size(field, #value) - size(field, old and #old or 0)
  if growth > 0 and (redis.call('HGET', KEYS[1], 'used') or 0) + growth > limit then return 'shelf_full' end
  redis.call('HSET', KEYS[1], field, value)
  redis.call('HINCRBY', KEYS[1], 'used', growth)
  redis.call('ZADD', KEYS[2], expires, field)
  local last = redis.call('ZRANGE', KEYS[2], -1, -1, 'WITHSCORES')[2]
  for _, key in ipairs(KEYS) do
    if last == 'inf' then redis.call('PERSIST', key) else redis.call('PEXPIREAT', key, string.format('%.0f', last)) end
  end
end
if not value then return {} end
return { value, expires == math.huge and 0 or math.ceil(expires - now) }
`);

/**
 * The store that machines share. What Redis says of a key is kept locally too, so that the local store is up to date at
 * the moment when it has to take over.
 */
export class RedisPluginStore implements PluginStore {
  constructor(
    private readonly local: SharedStore,
    private readonly link: RedisLink,
  ) {}

  run(shelf: Shelf, command: Command): Result | Promise<Result> {
    if (!this.link.up) return this.local.run(shelf, command);
    const { verb, key } = command;
    const operands = "ttl" in command ? [command.ttl, "by" in command ? command.by : command.value] : [0];
    const keys = ["values", "expiry"].map((part) => `sluice:store:1:{${shelf.name}}:${part}`);
    return this.link.run(RUN, keys, [verb, key, shelf.bytes, ...operands].map(String)).then((reply) => {
      if (reply === UNANSWERED) return this.local.run(shelf, command);
      if (typeof reply === "string") return reply as Refusal;
      const [value, ttl = 0] = reply as [string?, number?];
      const copied = value !== undefined && this.local.run(shelf, { verb: "set", key, value, ttl });
      // A value that cannot be copied must not leave an older one behind.
      if (typeof copied !== "object") this.local.run(shelf, { verb: "delete", key });
      return { value: value ?? null };
    });
  }
}
