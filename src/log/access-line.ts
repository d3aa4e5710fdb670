/** One request as a line of JSON. This runs for every request, so the line is joined by hand from cached pieces. */
import type { Scope } from "../pipeline/api.ts";
import type { Exchange, Finding } from "../pipeline/exchange.ts";
import type { GatewayRequest } from "../pipeline/request.ts";
import { escapeBytes, escapeText } from "./quote.ts";

const THOUSANDTHS = Array.from({ length: 1000 }, (_, n) => `.${String(n).padStart(3, "0")}`);
const MAX_CACHED_UPSTREAMS = 4096;

export class AccessFormat {
  private second = Number.NaN;
  private opening = "";
  private readonly apis = new WeakMap<Scope, string>();
  private readonly upstreams = new Map<string, string>();
  private upstreamsOf: Exchange["site"] | undefined = undefined;

  line(exchange: Exchange): string {
    const { request, site, upstream, upstreamMs } = exchange;
    let line = `${this.time(exchange.startedAt)}Z","id":"${escapeBytes(request.id)}`;
    line += `","client":"${escapeBytes(exchange.clientIp)}","method":"${escapeBytes(request.method)}`;
    line += `","host":"${escapeBytes(site.redact(request.host))}","path":"${escapeBytes(site.redact(pathOf(request)))}`;
    line += `${this.api(exchange)}${exchange.status},"bytes_in":${exchange.bytesIn},"bytes_out":${exchange.bytesOut}`;
    line += `,"duration_ms":${milliseconds(exchange.durationMs)}`;
    if (upstream !== undefined) line += this.upstream(exchange, upstream);
    if (upstreamMs !== undefined) line += `,"upstream_ms":${milliseconds(upstreamMs)}`;
    if (exchange.fault !== undefined) {
      line += field(exchange, "fault", exchange.fault.name) + field(exchange, "detail", exchange.fault.extras.detail);
    }
    line += field(exchange, "policy", exchange.decidedBy?.name) + field(exchange, "consumer", exchange.consumer);
    if (exchange.findings !== undefined) {
      line += `,"findings":[${exchange.findings.map((finding) => findingOf(exchange, finding)).join(",")}]`;
    }
    return line + (exchange.completed ? "}\n" : ',"incomplete":true}\n');
  }

  private time(now: number): string {
    const second = Math.floor(now / 1000);
    if (second !== this.second) {
      this.second = second;
      this.opening = `{"time":"${new Date(second * 1000).toISOString().slice(0, -5)}`;
    }
    return this.opening + THOUSANDTHS[(now - second * 1000) | 0];
  }

  private api({ api, site }: Exchange): string {
    let piece = this.apis.get(api);
    if (piece === undefined) {
      piece = api.name === "" ? '","status":' : `","api":"${escapeText(site.redact(api.name))}","status":`;
      this.apis.set(api, piece);
    }
    return piece;
  }

  private upstream(exchange: Exchange, member: string): string {
    if (exchange.site !== this.upstreamsOf || this.upstreams.size > MAX_CACHED_UPSTREAMS) {
      this.upstreamsOf = exchange.site;
      this.upstreams.clear();
    }
    let piece = this.upstreams.get(member);
    if (piece === undefined) {
      piece = field(exchange, "upstream", member);
      this.upstreams.set(member, piece);
    }
    return piece;
  }
}

/** The path as the client wrote it. The query is left out, and a full URL's user and password: they hold secrets. */
function pathOf({ target, path }: GatewayRequest): string {
  if (target.charCodeAt(0) !== 0x2f) return path.startsWith("/") || path === "*" ? path : "";
  const query = target.indexOf("?");
  return query === -1 ? target : target.slice(0, query);
}

// Printing two integers is several times faster than printing a fraction.
function milliseconds(ms: number): string {
  const whole = Math.floor(ms);
  return ms > 0 ? `${whole}${THOUSANDTHS[((ms - whole) * 1000) | 0]}` : "0";
}

function field({ site }: Exchange, name: string, value: string | undefined): string {
  return value === undefined ? "" : `,"${name}":"${escapeText(site.redact(value))}"`;
}

function findingOf(exchange: Exchange, { applied, fault, why }: Finding): string {
  const names = field(exchange, "policy", applied.name) + field(exchange, "fault", fault.name);
  return `{"why":"${why}"${names}${field(exchange, "detail", fault.extras.detail)}}`;
}
