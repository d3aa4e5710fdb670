import { isFieldValue, toByteString } from "../../http/headers.ts";
import type { LoadContext } from "../../policy/policy.ts";
import { isConsumerName } from "./verdicts.ts";

function digest(key: string): string {
  return Bun.SHA256.hash(key, "base64");
}

/**
 * Gives the consumer that holds a key. Only SHA-256 digests are compared, so the time taken says nothing about how
 * close a guess was, and does not grow with the number of keys.
 */
export function apiKeyLookup(
  keys: Readonly<Record<string, readonly string[]>>,
  context: LoadContext,
): (presented: string) => string | undefined {
  const consumers = new Map<string, string>();
  for (const [consumer, own] of Object.entries(keys)) {
    const key = ["api_keys", consumer];
    if (!isConsumerName(consumer)) {
      context.error("this consumer's name cannot be sent in a header", { key, hint: "use a plain name" });
    }
    for (const written of own) {
      // A key read from a file into the environment often ends in a newline, which no client could send.
      const bytes = toByteString(written.trim());
      const holder = consumers.get(digest(bytes)) ?? consumer;
      const hint = "make a key with: openssl rand -hex 24";
      if (bytes === "") context.error(`the key of "${consumer}" is empty`, { key, hint });
      else if (!isFieldValue(bytes)) context.error(`a header cannot carry the key of "${consumer}"`, { key, hint });
      else if (holder !== consumer) context.error(`"${holder}" and "${consumer}" have the same key`, { key, hint });
      else consumers.set(digest(bytes), consumer);
    }
  }
  return (presented) => consumers.get(digest(presented));
}
