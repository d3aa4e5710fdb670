import { type HeaderList, listMembers } from "../../http/headers.ts";
import { varyOn } from "../../http/vary.ts";
import type { Exchange } from "../../policy/exchange.ts";
import { definePolicy } from "../../policy/policy.ts";
import type { Reply } from "../../policy/reply.ts";
import { totals } from "../../runtime/budget.ts";
import { choice, converted, integer, list, size, table, text } from "../../schema/options.ts";
import { codecs, ENCODINGS, Encoder, type Encoding } from "./encoder.ts";

/** The source of a regex for the media types that `written` stands for. */
function parseType(written: string): string {
  const type = written.trim().toLowerCase();
  if (!/^(?:\*|\*\/\*|\*\+[\w.-]+|[\w.+-]+\/(?:\*|[\w.+-]+))$/.test(type)) {
    throw new Error('write a type without parameters, such as "text/html", "text/*" or "*+json", or "*" for all');
  }
  return type === "*/*" ? ".*" : type.replace(/[.+]/g, "\\$&").replace("*", ".*");
}

const schema = table(
  {
    encodings: list(choice(ENCODINGS, {}), {
      default: [...ENCODINGS],
      minItems: 1,
      description: "What is offered. Of those that a client likes equally, the first is used.",
    }),
    types: list(converted(text(), parseType), {
      default: [
        ...["text/*", "*+json", "*+xml", "application/json", "application/x-ndjson", "application/javascript"],
        ...["application/xml", "application/wasm", "font/ttf", "font/otf"],
      ],
      minItems: 1,
      description: 'The content types that are compressed. `"*"` is every type.',
    }),
    min_size: size({ default: "1KiB", description: "A reply that is known to be smaller is sent as it is." }),
    level: integer({ default: 4, minimum: 1, maximum: 9, description: "gzip's effort: 1 is fastest, 9 smallest." }),
  },
  { description: "Compresses replies for clients that accept it." },
);

/** These describe the bytes as they were. */
const OUTDATED = ["accept-ranges", "content-md5", "digest", "content-digest", "repr-digest"];

/** RFC 9110 §12.5.3. */
function negotiate(header: string, offered: readonly Encoding[]): Encoding | undefined {
  const weights = new Map<string, number>();
  for (const member of listMembers(header)) {
    const [name = "", parameter = ""] = member.split(";").map((part) => part.trim());
    weights.set(name === "x-gzip" ? "gzip" : name, parameter.startsWith("q=") ? Number(parameter.slice(2)) || 0 : 1);
  }
  const weightOf = (name: string): number => weights.get(name) ?? weights.get("*") ?? 0;
  const best = offered.reduce((first, other) => (weightOf(other) > weightOf(first) ? other : first));
  return weightOf(best) > 0 && weightOf(best) >= (weights.get("identity") ?? 0) ? best : undefined;
}

/** Infinity if it is not known. */
function lengthOf({ request }: Exchange, { headers, body }: Reply): number {
  const isWhole = body !== undefined && (request.method !== "HEAD" || body.length > 0);
  return isWhole ? body.length : Number(headers.get("content-length") ?? Number.POSITIVE_INFINITY);
}

function forbidsTransform(headers: HeaderList): boolean {
  return listMembers(headers.get("cache-control") ?? "").includes("no-transform");
}

/** Other bytes may not have the same strong validator (RFC 9110 §8.8.1). */
function weakenTag(headers: HeaderList): void {
  const tag = headers.get("etag");
  if (tag !== undefined && !tag.startsWith("W/")) headers.replace("etag", "ETag", `W/${tag}`);
}

/** A 304 updates the client's copy, so it must describe that copy. */
function describeCopy({ request }: Exchange, { headers }: Reply): void {
  varyOn(headers, "Accept-Encoding");
  if (request.received.get("if-none-match")?.includes(`W/${headers.get("etag")}`)) weakenTag(headers);
}

/** Compression only saves time, so it leaves half of `body_memory` to what cannot do without. */
function takeMemory(exchange: Exchange, bytes: number): boolean {
  const { bodyMemory } = totals;
  if (bodyMemory.used + bytes > bodyMemory.limit / 2 || !bodyMemory.take(bytes, exchange.share)) return false;
  exchange.onEnd(() => bodyMemory.give(bytes, exchange.share));
  return true;
}

/** `[compress]`: zstd, Brotli and gzip, as the reply streams. */
export const compress = definePolicy({
  key: "compress",
  schema,
  build({ encodings, types, min_size, level }) {
    const wantedType = new RegExp(`^(?:${types.join("|")})$`);
    const codecOf = codecs(level);

    const thrifty: readonly Encoding[] = encodings.some((name) => name === "gzip") ? ["gzip"] : encodings;

    function isWorthwhile({ status, headers }: Reply, length: number): boolean {
      if (status === 101 || status === 204 || status === 205 || status === 206) return false;
      if (headers.has("content-encoding") || headers.has("content-range") || forbidsTransform(headers)) return false;
      const type = (headers.get("content-type") ?? "").split(";", 1)[0] ?? "";
      return length >= Math.max(min_size, 1) && wantedType.test(type.trim().toLowerCase());
    }

    function finish(exchange: Exchange, reply: Reply): undefined {
      if (reply.status === 304) return void describeCopy(exchange, reply);
      const length = lengthOf(exchange, reply);
      if (!isWorthwhile(reply, length)) return;
      const { headers } = reply;
      const { received } = exchange.request;
      varyOn(headers, "Accept-Encoding");
      // gzip takes a fifth of the others' memory, so it goes on for far more replies at once.
      const offered = totals.bodyMemory.used > totals.bodyMemory.limit / 4 ? thrifty : encodings;
      const encoding = negotiate(received.get("accept-encoding") ?? "", offered);
      if (encoding === undefined || forbidsTransform(received)) return;
      if (!takeMemory(exchange, Math.min(codecOf[encoding].memory, codecOf.gzip.memory + 8 * length))) return;
      const encoder = new Encoder(codecOf[encoding]);
      exchange.onEnd(() => encoder.close());
      reply.addFilter(encoder);
      headers.deleteWhere((key) => OUTDATED.includes(key));
      headers.append("Content-Encoding", encoding);
      weakenTag(headers);
    }

    return { finish };
  },
});
