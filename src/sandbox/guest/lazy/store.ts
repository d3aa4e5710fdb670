/** `ctx.store`. It belongs to no one request, so work that requests share can use it too. */
import { awaiting, checkKeys, host } from "../core.ts";

interface Options {
  readonly ttl?: number;
  readonly by?: number;
}

function checked(options: Options, method: string, keys: string[]): Options {
  if (typeof options !== "object") throw new TypeError(`the options of ${method} are an object, like { ttl: 60 }`);
  checkKeys(options, `ctx.store.${method}`, keys);
  return options;
}

function run(verb: string, key: unknown, operand?: string | number, ttl?: number): Promise<unknown> {
  const result = host.store(verb, key as string, operand, ttl);
  if (typeof result === "string") return JSON.parse(result);
  // Made at the call, so that its stack trace has the script's line.
  const error = new RangeError();
  return new Promise((resolve, reject) =>
    awaiting.set(result, (text, failed) =>
      failed ? reject(Object.assign(error, { message: text })) : resolve(JSON.parse(text)),
    ),
  );
}

export const store = Object.freeze({
  async get(key: unknown): Promise<unknown> {
    return run("get", key);
  },

  async set(key: unknown, value: unknown, options: Options = {}): Promise<void> {
    if (value instanceof Promise) throw new TypeError("the value is a promise: await it first");
    const json = JSON.stringify(value);
    if (json === undefined) throw new TypeError("the store holds JSON values: to remove a key, use delete");
    await run("set", key, json, checked(options, "set", ["ttl"]).ttl);
  },

  async increment(key: unknown, options: Options = {}): Promise<unknown> {
    const { by = 1, ttl } = checked(options, "increment", ["by", "ttl"]);
    return run("increment", key, by, ttl);
  },

  async delete(key: unknown): Promise<void> {
    await run("delete", key);
  },
});
