import { LARGEST_SHELF } from "../limits/plugin-store/store.ts";
import { definePolicy } from "../policy/policy.ts";
import { parseNetGrant, parseUpstreamGrant } from "../sandbox/permissions.ts";
import {
  anything,
  choice,
  dictionary,
  flag,
  list,
  optional,
  parsed,
  quantity,
  size,
  table,
  text,
  timeout,
} from "../schema/options.ts";
import { parseSize } from "../schema/units.ts";

/** Twelve days. Twice this still fits in a timer. */
const LONGEST_FETCH = 2 ** 30 - 1;

function parseMemory(value: string | number): number {
  const bytes = parseSize(value);
  if (bytes >= 1e6 && bytes <= 2 ** 30) return bytes;
  throw new Error(`a plugin's memory is from "1MiB" to "1GiB": write it like "32MiB"`);
}

function parseStoreSize(value: string | number): number {
  const bytes = parseSize(value);
  if (bytes >= 1000 && bytes <= LARGEST_SHELF) return bytes;
  throw new Error(`a plugin's store is from "1KiB" to "32MiB": write it like "8MiB"`);
}

const schema = table(
  {
    script: text({ minLength: 1, description: "A `.js` or `.ts` file under `plugins/`." }),
    config: dictionary(anything({}), {
      default: {},
      description: "Any values. The script reads them as `ctx.config`.",
    }),
    body: choice(["none", "request", "response", "both"], {
      default: "none",
      description: "Which bodies are buffered, for the script to read and replace.",
    }),
    cpu: timeout({
      weaker: "never",
      default: "50ms",
      description: "The CPU time of one hook call. Waiting for `fetch` does not count.",
    }),
    memory: quantity("size", parseMemory, {
      weaker: "never",
      default: "32MiB",
      description: "The script's heap, in each worker. It can read a body of up to a quarter of this.",
    }),
    fetch_timeout: timeout({
      weaker: "never",
      default: "5s",
      description: "The whole of one `fetch`, redirects and body included.",
    }),
    fetch_max_body: size({
      weaker: "never",
      default: "1MiB",
      description: "The largest body that `fetch` sends or receives.",
    }),
    max_wait: timeout({
      default: "30s",
      description: "How long a hook's timers, and work passed to `ctx.waitUntil`, may go on.",
      weaker: "never",
    }),
    store_size: quantity("size", parseStoreSize, {
      default: "8MiB",
      description: "The room for this plugin's keys and values in `ctx.store`, up to 32 MiB.",
      weaker: "never",
    }),
    continue_on_error: flag({
      weaker: "on",
      default: false,
      description: "When a hook fails, undo its changes, log the failure and let the request go on.",
    }),
    allow: optional(
      table(
        {
          net: list(parsed("host", parseNetGrant), {
            weaker: "gains",
            default: [],
            description: 'The hosts that `fetch` may contact: `"host:port"`, or `"host"` for any port.',
          }),
          env: list(text({ minLength: 1 }), {
            weaker: "gains",
            default: [],
            description: "The environment variables in `ctx.env`.",
          }),
          upstreams: list(parsed("URL", parseUpstreamGrant), {
            weaker: "gains",
            default: [],
            description: "The URLs that `request.upstream` may be set to.",
          }),
        },
        { weaker: "gains", description: "What the script may reach. By default, nothing." },
      ),
    ),
  },
  { description: "Runs a JavaScript or TypeScript file in a sandbox, on each request and reply." },
);

/** `[[plugin]]`: a script's hooks as stages. */
export const plugin = definePolicy({
  key: "plugin",
  schema,
  refuses: true,
  repeats: { defaultName: ({ script }) => (typeof script === "string" ? script : undefined) },
  async build(options, context) {
    // A gateway without plugins never loads the engine.
    const { loadPlugin } = await import("../sandbox/index.ts");
    const env: Record<string, string | undefined> = {};
    for (const [index, name] of (options.allow?.env ?? []).entries()) {
      env[name] = context.env(name);
      if (env[name] !== undefined) continue;
      context.warn(`${name} is not set, so ctx.env will not have it`, { key: ["allow", "env", index] });
    }
    return loadPlugin(
      {
        name: context.name,
        script: options.script,
        config: options.config,
        requestBody: options.body === "request" || options.body === "both",
        responseBody: options.body === "response" || options.body === "both",
        cpuMs: options.cpu,
        memory: options.memory,
        fetchTimeout: Math.min(options.fetch_timeout, LONGEST_FETCH),
        fetchMaxBody: options.fetch_max_body,
        maxWait: options.max_wait,
        storeSize: options.store_size,
        continueOnError: options.continue_on_error,
        dryRun: context.dryRun,
        net: options.allow?.net ?? [],
        upstreams: options.allow?.upstreams ?? [],
        env,
      },
      context,
    );
  },
});
