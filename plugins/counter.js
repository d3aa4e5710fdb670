// Lets each consumer, or else each address, make so many requests in a period. All workers share the count, and
// so do all tables of one name.
//
//   [[plugin]]
//   script = "counter.js"
//   config = { limit = 1000, seconds = 86400 }

/** @type {Sluice.OnRequest<{ limit: number, seconds: number }>} */
export async function onRequest(_request, ctx) {
  const { limit, seconds } = ctx.config;
  if (!(limit >= 0 && seconds > 0)) throw new Error("config needs a limit, and the seconds of its period");
  const now = Date.now() / 1000;
  const period = Math.floor(now / seconds);
  const left = Math.ceil((period + 1) * seconds - now);

  const who = ctx.consumer === null ? `address ${ctx.clientIp}` : `consumer ${ctx.consumer}`;
  const count = await ctx.store.increment(`${period} ${who}`, { ttl: left });
  ctx.log({ count });
  if (count > limit) return { status: 429, headers: { "retry-after": left }, body: { error: "Too many requests" } };
}
