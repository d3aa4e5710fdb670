import { definePolicy } from "../policy/policy.ts";
import { parsed, table, timeout } from "../schema/options.ts";

function parseProbePath(path: string): string {
  if (!/^\/[!-~]*$/.test(path)) throw new Error('write a path that starts with "/" and has no spaces, like "/healthz"');
  return path;
}

const schema = table(
  {
    path: parsed("string", parseProbePath, {
      default: "/",
      description: "What to GET from each member, without the upstream's base path. A 2xx or 3xx reply is healthy.",
    }),
    interval: timeout({ default: "5s", description: "The time between two checks of a member." }),
    timeout: timeout({ default: "2s", description: "How long a check may take." }),
  },
  { description: "Active health checks of the upstream's members." },
);

/** `[health]`: it has no stage; the upstream client runs the checks. */
export const health = definePolicy({ key: "health", schema, build: (options) => ({ health: options }) });
