import type { SourcePosition } from "../../policy/api.ts";
import { cite } from "../read/source.ts";

/** From the worst. `unknown` is a change to a protection that may go either way. */
export const EFFECTS = ["weaker", "unknown", "stronger", "neutral"] as const;

export type Effect = (typeof EFFECTS)[number];

export interface Difference {
  readonly effect: Effect;
  /** Such as `[ip] deny` or `gateway.admin_token`. */
  readonly subject: string;
  /** The rest of the sentence, such as `loses 203.0.113.0/24`. */
  readonly message: string;
  /** The policy's key, if it is about one. */
  readonly policy?: string | undefined;
  /** In the new configuration, or in the old one for what is gone. */
  readonly source?: SourcePosition | undefined;
}

/** One difference, with all the APIs whose requests meet it. It is plain data, and holds no secret. */
export interface Change extends Difference {
  /** Empty for a key of `[gateway]`. */
  readonly apis: readonly { readonly key: string; readonly label: string }[];
}

const MOST_NAMED = 5;

export function mayWeaken({ effect }: Difference): boolean {
  return effect === "weaker" || effect === "unknown";
}

/** Such as `a, b, c and 7 more`. */
export function some(words: readonly string[], most = MOST_NAMED): string {
  const rest = words.length - most;
  return rest > 0 ? `${words.slice(0, most).join(", ")} and ${rest} more` : words.join(", ");
}

export function describeChange({ subject, message, apis, source }: Change): string {
  const scope = apis.length > 0 ? `${some(apis.map(({ label }) => label))}: ` : "";
  return `${scope}${subject} ${message}${source ? ` (${cite(source)})` : ""}`;
}
