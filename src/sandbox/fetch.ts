/** A plugin's `fetch`: to granted hosts only, at every hop, and bounded in size. */
import { fromByteString, type HeaderList, isToken } from "../http/headers.ts";
import { isFraming } from "../http/hop-by-hop.ts";
import type { Services } from "../policy/services.ts";
import { decode } from "./codings.ts";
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

export interface Fetched {
  readonly head: FetchedHead;
  readonly body: Uint8Array;
}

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
export function parseFetch(head: unknown, data: unknown, settings: PluginSettings): FetchRequest {
  const asked = JSON.parse(asText(head, "the URL and headers of a fetch"));
  const url = URL.parse(asText(asked.url, "the URL"));
  if (url === null) throw new TypeError(`fetch needs a whole URL, not "${asked.url}"`);
  assertGranted(settings.net, url);
  const method = asText(asked.method, "the method").toUpperCase();
  if (!isToken(method) || method === "CONNECT") throw new TypeError(`fetch cannot use the method "${method}"`);
  const headers = asHeaders(asked.headers);
  headers.deleteWhere(isForbidden);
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

async function readBody(response: Response, settings: PluginSettings): Promise<Uint8Array> {
  const pieces: Uint8Array[] = [];
  let size = 0;
  for await (const piece of response.body ?? []) {
    size += piece.length;
    if (size > settings.fetchMaxBody) throw tooLarge("the reply", settings);
    pieces.push(piece);
  }
  const body = decode(Buffer.concat(pieces), response.headers.get("content-encoding") ?? "", settings.fetchMaxBody);
  if (body === undefined) throw tooLarge("the reply", settings);
  return body;
}

export async function performFetch(
  first: FetchRequest,
  settings: PluginSettings,
  send: Services["fetch"],
  signal: AbortSignal,
): Promise<Fetched> {
  let request = first;
  for (let hops = 0; hops <= MOST_REDIRECTS; hops++) {
    const { url, method, body } = request;
    assertGranted(settings.net, url);
    // Bun would inflate a reply without any limit.
    const init: BunFetchRequestInit = {
      method,
      headers: request.headers.entries(),
      body,
      signal,
      redirect: "manual",
      decompress: false,
    };
    const response = await send(url.href, init);
    const { status, statusText } = response;
    const location = REDIRECTS.has(status) && request.redirect !== "manual" ? response.headers.get("location") : null;
    if (location === null) {
      const headers: Pairs = [...response.headers]
        .filter(([key]) => key !== "content-encoding")
        .map(([key, value]) => [key, fromByteString(value)]);
      const head = { url: url.href, status, statusText, redirected: hops > 0, headers };
      return { head, body: await readBody(response, settings) };
    }
    await response.body?.cancel();
    if (request.redirect === "error") throw new TypeError('it redirects, and redirect is "error"');
    request = redirected(request, status, location);
  }
  throw new TypeError(`it redirects more than ${MOST_REDIRECTS} times`);
}
