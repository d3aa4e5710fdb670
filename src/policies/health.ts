import { canonicalHost } from "../http/host.ts";
import { definePolicy } from "../policy/policy.ts";
import { optional, parsed, table, timeout } from "../schema/options.ts";

function parseProbePath(path: string): string {
  if (!/^\/[!-~]*$/.test(path)) throw new Error('write a path that starts with "/" and has no spaces, like "/healthz"');
  return path;
}

function parseProbeHost(host: string): string {
  if (canonicalHost(host) === undefined) throw new Error('write a host alone, like "shop.example.com" or "app:8080"');
  return host;
}

const schema = table(
  {
    path: parsed("string", parseProbePath, {
      default: "/",
      description: "What to GET from each member, without the upstream's base path. A 2xx or 3xx reply is healthy.",
    }),
    host: optional(
      parsed("string", parseProbeHost, {
        description:
          "The check's `Host`. By default the member's own address, or under `preserve_host` the first of the file's `hosts` that has no `*`.",
      }),
    ),
    interval: timeout({ default: "5s", description: "The time between two checks of a member." }),
    timeout: timeout({ default: "2s", description: "How long a check may take." }),
  },
  { description: "Active health checks of the upstream's members." },
);

/** `[health]`: it has no stage; the upstream client runs the checks. */
export const health = definePolicy({ key: "health", schema, build: (options) => ({ health: options }) });
