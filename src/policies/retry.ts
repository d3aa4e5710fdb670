import { definePolicy } from "../policy/policy.ts";
import { integer, list, optional, quantity, table, timeout } from "../schema/options.ts";

function parseCause(cause: string | number): number | "timeout" {
  if (cause === "timeout") return cause;
  if (/^[45]\d\d$/.test(String(cause))) return Number(cause);
  throw new Error('write a status from 400 to 599, or "timeout"; a broken connection is retried without being listed');
}

const schema = table(
  {
    attempts: integer({ default: 2, minimum: 0, maximum: 10, description: "How many more tries a request may get." }),
    on: list(quantity('status or "timeout"', parseCause, {}), {
      default: [502, 503, 504, "timeout"],
      description: "What is tried again, besides a connection that fails or a reply that is malformed.",
    }),
    within: optional(timeout({ description: "No try begins later than this after the first." })),
  },
  { description: "Sends an idempotent request again when the upstream fails, to another member if there is one." },
);

/** `[retry]`: it has no stage; the upstream client makes the attempts. */
export const retry = definePolicy({ key: "retry", schema, build: (options) => ({ retry: options }) });
