/** Forward authentication: a service of the operator's is asked about each request. */
import { fromByteString, type HeaderList, keyOf } from "../../http/headers.ts";
import { isPlainPath, resolveDots } from "../../http/path.ts";
import type { Exchange } from "../../policy/exchange.ts";
import { Fault } from "../../policy/fault.ts";
import { gatewayBusy } from "../../policy/faults.ts";
import { Reply } from "../../policy/reply.ts";
import { totals } from "../../runtime/budget.ts";
import { list, type Options, optional, parsed, table, timeout } from "../../schema/options.ts";
import { parseReservedHeader, plainKey, reservedKeys } from "./reserved.ts";
import { admitAs, isConsumerName, unavailable } from "./verdicts.ts";

const LARGEST_ANSWER = 1024 * 1024;
/** To one URL, from one worker. */
const MOST_OPEN = 1024;
/** They are about the client's body, or would make the answer partial, encoded or a 304. */
const NOT_ASKED_WITH = /^(?:host$|content-|if-|range$|accept-encoding$|trailer$)/;
/** Services take the request's method and URL from these, some in preference to those that we set. */
const DESCRIBES_REQUEST = /^x-(?:original-|forwarded-(?:method|uri|url)$)/;
/** The service reads these even if it also answers with them. */
const CREDENTIALS = ["authorization", "cookie"];
/** What a client needs of a refusal, even if a fault rule gives it another body. */
const OUTLIVES_RESHAPING = ["location", "www-authenticate", "set-cookie", "retry-after"];

function parseService(written: string): string {
  if (/^\/[!"$-~]*$/.test(written) || (/^https?:\/\//i.test(written) && URL.canParse(written))) return written;
  throw new Error(
    'write a URL like "http://127.0.0.1:4180/oauth2/auth", or a path like "/auth" for one of your own APIs',
  );
}

export const forwardSchema = table(
  {
    url: parsed("URL", parseService, {
      description: "The service to ask. A path is routed like a request to the same host.",
      weaker: "gains",
    }),
    copy_headers: list(parsed("string", parseReservedHeader), {
      default: [],
      description: "Headers of its 2xx answer that the upstream gets. A client cannot supply them.",
      weaker: "loses",
    }),
    consumer_header: optional(
      parsed("string", parseReservedHeader, {
        description: "The header of its answer that becomes `X-Consumer`.",
        weaker: "never",
      }),
    ),
    timeout: timeout({ default: "3s", description: "How long its whole answer may take.", weaker: "never" }),
  },
  {
    description:
      "Ask a service about each request. A 2xx lets the request in, and any other answer goes to the client.",
    weaker: "gains",
  },
);

/** The service's answer, as a fault so that it is logged, counted and can be reshaped. */
class Refusal extends Fault {
  constructor(private readonly answer: Reply) {
    const headers = answer.headers.entries().filter(([name]) => OUTLIVES_RESHAPING.includes(keyOf(name)));
    super("Unauthorized", answer.status, "The authentication service refused the request", { headers });
  }

  override toReply(): Reply {
    const { status, headers, body } = this.answer;
    return new Reply(status, headers.clone(), body);
  }
}

/** Without dot segments, or `/public/../admin` could be judged as one path and served as another. */
function targetOf({ request: { target } }: Exchange): string {
  const [path = ""] = target.split("?", 1);
  return isPlainPath(path) ? target : resolveDots(path) + target.slice(path.length);
}

export class ForwardAuth {
  private readonly url: URL | undefined;
  /** The headers in which the service speaks. */
  readonly reserved: ReadonlySet<string>;

  constructor(private readonly options: Options<typeof forwardSchema>) {
    const { url, copy_headers, consumer_header = [] } = options;
    this.url = url.startsWith("/") ? undefined : new URL(url);
    this.reserved = reservedKeys(copy_headers.concat(consumer_header));
  }

  async check(exchange: Exchange): Promise<Fault | undefined> {
    const headers = this.question(exchange);
    const { url: target, timeout } = this.options;
    const answer = await (this.url === undefined
      ? exchange.subrequest({ purpose: "check", target, headers, timeout })
      : this.call(exchange, this.url, headers));
    if (answer instanceof Fault) {
      const { message, extras } = answer;
      return extras.bound ? answer : unavailable(`the authentication service failed: ${extras.detail ?? message}`);
    }
    exchange.authReply = answer;
    return answer.status >= 200 && answer.status < 300 ? this.admit(exchange, answer) : new Refusal(answer);
  }

  /** Passes on a session that the service has renewed. Where the upstream sets the same cookie, it has the last word. */
  addCookies(exchange: Exchange, { headers }: Reply): undefined {
    const renewed = exchange.state<string[]>(this);
    if (renewed === undefined) return;
    const own = headers.all("set-cookie");
    headers.delete("set-cookie");
    for (const line of [...renewed, ...own]) headers.push("set-cookie", "Set-Cookie", line);
  }

  private question(exchange: Exchange): HeaderList {
    const { request } = exchange;
    const headers = request.headers.clone();
    headers.deleteWhere((key) => NOT_ASKED_WITH.test(key) || DESCRIBES_REQUEST.test(plainKey(key)));
    for (const key of CREDENTIALS) {
      const value = this.reserved.has(key) ? request.received.get(key) : undefined;
      if (value !== undefined) headers.push(key, key, value);
    }
    headers.push("x-forwarded-method", "X-Forwarded-Method", request.method);
    headers.push("x-forwarded-uri", "X-Forwarded-Uri", targetOf(exchange));
    return headers;
  }

  private async call(exchange: Exchange, url: URL, headers: HeaderList): Promise<Reply | Fault> {
    const { share, services } = exchange;
    const asking = new AbortController();
    exchange.onEnd(() => asking.abort());
    let reserved = 0;
    let outOfMemory = false;
    const reserve = (bytes: number): boolean => {
      outOfMemory = !totals.bodyMemory.take(bytes, share);
      if (!outOfMemory) reserved += bytes;
      return !outOfMemory;
    };
    try {
      const limits = { maxBody: LARGEST_ANSWER, timeout: this.options.timeout, reserve, mostOpen: MOST_OPEN };
      const request = { url, method: "GET", headers, signal: asking.signal, caller: `auth ${url}`, ...limits };
      const answer = await services.upstreams.fetch(request);
      return new Reply(answer.status, answer.headers, exchange.keep(answer.body));
    } catch (error) {
      return outOfMemory ? gatewayBusy("body_memory") : unavailable((error as Error).message, error);
    } finally {
      totals.bodyMemory.give(reserved, share);
    }
  }

  private admit(exchange: Exchange, { headers }: Reply): Fault | undefined {
    const { copy_headers, consumer_header } = this.options;
    const [consumer = "", ...others] = headers.all(consumer_header?.toLowerCase() ?? "");
    const name = fromByteString(consumer);
    if (others.length > 0 || (name !== "" && !isConsumerName(name))) {
      return unavailable(`the authentication service's ${consumer_header} is not one name`);
    }
    for (const copied of copy_headers) {
      const key = keyOf(copied);
      exchange.request.headers.delete(key);
      for (const value of headers.all(key)) exchange.request.headers.push(key, copied, value);
    }
    if (headers.has("set-cookie")) exchange.setState(this, headers.all("set-cookie"));
    return name === "" ? undefined : admitAs(exchange, name, consumer);
  }
}
