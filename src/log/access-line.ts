import type { Site } from "../policy/api.ts";
import type { Exchange } from "../policy/exchange.ts";
import type { GatewayRequest } from "../policy/request.ts";
import { percentEncodeHighBytes, printable } from "./quote.ts";

/** Hosts come from clients, so the cache must be bounded. */
const MAX_MASKED = 16_384;
const LONGEST_MASKED = 256;

/**
 * One request as a line of JSON. It runs for every request, and keeps what repeats: the time and the masked names.
 * `JSON.stringify` of a small object is faster than joining the pieces by hand.
 */
export class AccessFormat {
  private millisecond = Number.NaN;
  private time = "";
  private site: Site | undefined = undefined;
  private readonly masked = new Map<string, string>();

  /** `dateLead` is how far the date is ahead of the monotonic clock that timed the request. */
  line(exchange: Exchange, dateLead = 0): string {
    const { request, site, api, upstream, upstreamMs } = exchange;
    const entry = {
      time: this.timeAt(Math.floor(exchange.startedAt + dateLead)),
      id: request.id,
      client: exchange.clientIp,
      method: request.method,
      host: percentEncodeHighBytes(this.mask(site, request.host)),
      path: percentEncodeHighBytes(site.redact(pathOf(request))),
      api: api.name === "" ? undefined : this.mask(site, api.name),
      operation: exchange.operation && this.mask(site, exchange.operation),
      status: exchange.status,
      bytes_in: exchange.bytesIn,
      bytes_out: exchange.bytesOut,
      duration_ms: toMicrosecond(exchange.durationMs),
      upstream: upstream && this.mask(site, upstream),
      upstream_ms: upstreamMs && toMicrosecond(upstreamMs),
    };
    const json = JSON.stringify(entry);
    const ending = endingOf(exchange);
    return ending === undefined ? `${json}\n` : `${json.slice(0, -1)},${printable(JSON.stringify(ending).slice(1))}\n`;
  }

  private timeAt(millisecond: number): string {
    if (millisecond !== this.millisecond) {
      this.millisecond = millisecond;
      this.time = new Date(millisecond).toISOString();
    }
    return this.time;
  }

  private mask(site: Site, text: string): string {
    if (site !== this.site || this.masked.size >= MAX_MASKED) {
      this.site = site;
      this.masked.clear();
    }
    let masked = this.masked.get(text);
    if (masked === undefined) {
      masked = site.redact(text);
      if (text.length <= LONGEST_MASKED) this.masked.set(text, masked);
    }
    return masked;
  }
}

/** The fields that most requests do not have. They may quote anything that a client or a plugin wrote. */
function endingOf({ site, fault, decidedBy, consumer, findings, logFields, completed }: Exchange): object | undefined {
  if (completed && (fault ?? decidedBy ?? consumer ?? findings ?? logFields) === undefined) return undefined;
  const mask = (text: string | undefined) => text && site.redact(text);
  return {
    fault: mask(fault?.name),
    detail: mask(fault?.extras.detail),
    policy: mask(decidedBy?.name),
    consumer: mask(consumer),
    findings: findings?.map(({ why, applied, fault }) => ({
      why,
      policy: mask(applied.name),
      fault: mask(fault.name),
      detail: mask(fault.extras.detail),
    })),
    plugin: logFields,
    incomplete: completed ? undefined : true,
  };
}

/** The path as the client wrote it. The query is left out, and a full URL's user and password: they hold secrets. */
function pathOf({ target, path }: GatewayRequest): string {
  if (target.charCodeAt(0) !== 0x2f) return path.startsWith("/") || path === "*" ? path : "";
  const query = target.indexOf("?");
  return query === -1 ? target : target.slice(0, query);
}

function toMicrosecond(ms: number): number {
  return Math.round(ms * 1000) / 1000;
}
