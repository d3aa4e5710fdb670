/** A plugin's `fetch`: to granted hosts only, at every hop, and bounded in number, size and time. */
import { fromByteString, type HeaderList, isToken } from "../http/headers.ts";
import { isFraming } from "../http/hop-by-hop.ts";
import { totals } from "../runtime/budget.ts";
import { countGarbage } from "../runtime/garbage.ts";
import { FetchError, type FetchReply } from "../upstream/call.ts";
import { decode, dropFalseCoding, isDecodable } from "./codings.ts";
import type { HookCall } from "./hook-call.ts";
import { type Outcome, type Start, Usage, type Work } from "./operations.ts";
import { assertGranted } from "./permissions.ts";
import type { FetchedHead, Pairs } from "./protocol.ts";
import type { PluginSettings } from "./settings.ts";
import { asBytes, asChoice, asHeaders, asText } from "./untrusted.ts";

export interface FetchRequest {
  readonly url: URL;
  readonly method: string;
  readonly headers: HeaderList;
  readonly body: Uint8Array | undefined;
  readonly redirect: "follow" | "manual" | "error";
}

export const FETCHES_PER_CALL = 16;
const MOST_OPEN_FETCHES = 1024;
const MOST_REDIRECTS = 5;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);

/** `Host` would reach other sites at a granted address, and the rest are the client's own to set. */
function isForbidden(key: string): boolean {
  return isFraming(key) || key === "host" || key === "expect" || key === "accept-encoding";
}

function tooLarge(what: string, { fetchMaxBody }: PluginSettings): RangeError {
  return new RangeError(`${what} is larger than ${fetchMaxBody} bytes: raise fetch_max_body`);
}

/** Checks what the guest asked for. */
export function parseFetch(head: unknown, data: unknown, owner: HookCall, settings: PluginSettings): FetchRequest {
  const asked = JSON.parse(asText(head, "the URL and headers of a fetch"));
  const url = URL.parse(asText(asked.url, "the URL"));
  if (url === null) throw new TypeError(`fetch needs a whole URL, not "${asked.url}"`);
  assertGranted(settings.net, url);
  const method = asText(asked.method, "the method").toUpperCase();
  if (!isToken(method) || method === "CONNECT") throw new TypeError(`fetch cannot use the method "${method}"`);
  const headers = asHeaders(asked.headers);
  headers.deleteWhere(isForbidden);
  dropFalseCoding(headers, data, owner.inflated);
  if (!headers.has("user-agent")) headers.append("User-Agent", "Sluice");
  if (!headers.has("accept")) headers.append("Accept", "*/*");
  const body = data === undefined ? undefined : asBytes(data, "the body");
  if (body && (method === "GET" || method === "HEAD")) throw new TypeError(`a ${method} cannot have a body`);
  if (body && body.length > settings.fetchMaxBody) throw tooLarge("the body", settings);
  return { url, method, headers, body, redirect: asChoice(asked.redirect, "redirect", ["follow", "manual", "error"]) };
}

/** The next request, by the Fetch standard's "HTTP-redirect fetch". */
function redirected(request: FetchRequest, status: number, location: string): FetchRequest {
  const url = URL.parse(fromByteString(location), request.url.href);
  if (url === null) throw new TypeError("it redirects to something that is not a URL");
  const headers = request.headers.clone();
  if (url.origin !== request.url.origin) headers.deleteWhere((key) => key === "authorization" || key === "cookie");
  const becomesGet = status === 303 ? request.method !== "HEAD" : status < 303 && request.method === "POST";
  if (!becomesGet) return { ...request, url, headers };
  headers.deleteWhere((key) => key.startsWith("content-"));
  return { ...request, url, headers, method: "GET", body: undefined };
}

/** As in the Fetch standard, a body in a coding that is not known is given as it came. */
function outcomeOf(reply: FetchReply, url: URL, redirected: boolean, settings: PluginSettings): Outcome {
  const { status, reason, headers: lines } = reply;
  const coding = lines.get("content-encoding") ?? "";
  const isDecoded = isDecodable(coding);
  if (isDecoded) lines.delete("content-encoding");
  const headers = lines.keys.map((key, i): Pairs[0] => [key, fromByteString(lines.values[i] as string)]);
  const head: FetchedHead = { url: url.href, status, statusText: reason, redirected, headers };
  const body = (): Uint8Array => {
    const decoded = isDecoded ? decode(reply.body, coding, settings.fetchMaxBody) : reply.body;
    if (decoded === undefined) throw tooLarge("the reply", settings);
    return decoded;
  };
  return { text: JSON.stringify(head), body };
}

/** One fetch. It holds a connection and its bodies on behalf of its request's API. */
class Fetch implements Work {
  private readonly controller = new AbortController();
  private bytes = 0;

  constructor(
    private readonly owner: HookCall,
    private readonly settings: PluginSettings,
  ) {
    if (!totals.requests.take(1, owner.exchange.share)) throw owner.blame("descriptors", "no connection is left");
  }

  async run(first: FetchRequest): Promise<Outcome> {
    try {
      return await this.follow(first);
    } catch (error) {
      return { text: `fetch from ${first.url.host} failed: ${this.explain(error as Error).message}`, failed: true };
    }
  }

  abort(reason: string): void {
    this.controller.abort(new Error(reason));
  }

  close(): void {
    const { share } = this.owner.exchange;
    this.controller.abort();
    totals.requests.give(1, share);
    totals.bodyMemory.give(this.bytes, share);
    countGarbage(this.bytes);
  }

  private async follow(first: FetchRequest): Promise<Outcome> {
    const { settings } = this;
    const { clock, upstreams } = this.owner.exchange.services;
    const deadline = clock.now() + settings.fetchTimeout;
    const bounds = {
      maxBody: settings.fetchMaxBody,
      signal: this.controller.signal,
      caller: `plugin ${settings.name}`,
      mostOpen: MOST_OPEN_FETCHES,
      reserve: (bytes: number) => this.reserve(bytes),
    };
    if (!this.reserve(first.body?.length ?? 0)) throw new FetchError("busy", "there is no memory for its body");
    let request = first;
    for (let hops = 0; hops <= MOST_REDIRECTS; hops++) {
      assertGranted(settings.net, request.url);
      const reply = await upstreams.fetch({ ...request, ...bounds, timeout: Math.max(deadline - clock.now(), 1) });
      const { status, headers } = reply;
      const location = REDIRECTS.has(status) && request.redirect !== "manual" ? headers.get("location") : undefined;
      if (location === undefined) return outcomeOf(reply, request.url, hops > 0, settings);
      if (request.redirect === "error") throw new TypeError('it redirects, and redirect is "error"');
      request = redirected(request, status, location);
    }
    throw new TypeError(`it redirects more than ${MOST_REDIRECTS} times`);
  }

  private reserve(bytes: number): boolean {
    const isTaken =
      bytes === 0 || (!this.controller.signal.aborted && totals.bodyMemory.take(bytes, this.owner.exchange.share));
    if (isTaken) this.bytes += bytes;
    return isTaken;
  }

  private explain(error: Error): Error {
    const kind = error instanceof FetchError ? error.kind : undefined;
    if (kind === "too_large") return tooLarge("the reply", this.settings);
    if (kind === "timeout")
      return new Error(`it took longer than ${this.settings.fetchTimeout}ms, which is fetch_timeout`);
    return kind === "busy" ? this.owner.blame("plugin_fetch", error.message) : error;
  }
}

export function startFetch(request: FetchRequest, owner: HookCall, settings: PluginSettings): Start {
  return (done) => {
    owner.usage ??= new Usage();
    if (owner.usage.fetches >= FETCHES_PER_CALL) throw new RangeError(`a hook may fetch ${FETCHES_PER_CALL} times`);
    owner.usage.fetches++;
    const fetch = new Fetch(owner, settings);
    fetch.run(request).then(done);
    return fetch;
  };
}
