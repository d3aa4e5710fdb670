import { HeaderList } from "../http/headers.ts";
import { canonicalHost } from "../http/host.ts";
import type { Exchange } from "../policy/exchange.ts";
import { badRequest, bodyTooLarge, upstreamError } from "../policy/faults.ts";
import { definePolicy, type Verdict } from "../policy/policy.ts";
import { answer, type Reply } from "../policy/reply.ts";
import { flag, integer, list, size, table, timeout } from "../schema/options.ts";

const schema = table(
  {
    force_https: flag({
      weaker: "off",
      default: false,
      description:
        "Answer plain HTTP with a 308 to the same URL on HTTPS. A trusted proxy's `X-Forwarded-Proto: https` counts as HTTPS.",
    }),
    https_port: integer({
      weaker: "never",
      default: 443,
      minimum: 1,
      maximum: 65535,
      description: "The port in that redirect.",
    }),
    preserve_host: flag({
      weaker: "never",
      default: false,
      description: "Send the client's `Host` to the upstream. Off, `Host` is the upstream's own address.",
    }),
    restore_prefix: flag({
      weaker: "never",
      default: false,
      description:
        "Under `strip_prefix`, put the prefix back in `Location`, `Refresh` and cookies' paths, and send it as `X-Forwarded-Prefix`.",
    }),
    intercept_errors: list(integer({ weaker: "never", minimum: 300, maximum: 599 }), {
      default: [],
      description: "An upstream's reply with one of these statuses becomes the fault `UpstreamError`, for fault rules.",
    }),
    request_buffering: flag({
      weaker: "never",
      default: true,
      description: "Read the whole body, spilling to disk, before contacting the upstream. Off, it streams through.",
    }),
    response_buffering: flag({
      weaker: "never",
      default: true,
      description:
        "Read ahead of a slow client, spilling to disk, to free the upstream early. Off, the client sets the pace.",
    }),
    max_body: size({
      weaker: "higher-or-0",
      default: "100MiB",
      description: "The largest request body; above it, 413. 0 is unlimited.",
    }),
    client_request_timeout: timeout({
      weaker: "never",
      default: "60s",
      description: "The longest gap in the client's body; then 408.",
    }),
    client_response_timeout: timeout({
      weaker: "never",
      default: "60s",
      description: "The longest time that the client reads nothing; then its connection is closed.",
    }),
    connect_timeout: timeout({
      weaker: "never",
      default: "5s",
      description: "The time to connect to one upstream member, DNS and TLS included; then 504.",
    }),
    upstream_request_timeout: timeout({
      weaker: "never",
      default: "60s",
      description: "The longest time that the upstream accepts nothing; then 504.",
    }),
    upstream_response_timeout: timeout({
      weaker: "never",
      default: "60s",
      description: "The longest gap in the upstream's reply; then 504, or a cut if the reply had begun.",
    }),
  },
  { description: "How requests are received and forwarded." },
);

/** Without these, a client could not act on the status. */
const PART_OF_STATUS = /^(?:www-authenticate|retry-after|allow|location)$/i;

/** `[forward]`: the HTTPS redirect, the size limit, and the settings by which the pipeline moves bodies. */
export const forward = definePolicy({
  key: "forward",
  schema,
  refuses: true,
  always: true,
  build(options) {
    const maxBody = options.max_body || Number.POSITIVE_INFINITY;
    const port = options.https_port === 443 ? "" : `:${options.https_port}`;

    function redirectToHttps({ request }: Exchange): Verdict {
      if (request.scheme === "https") return undefined;
      // A trusted proxy in front may have changed `Host`; for any other client this header repeats it.
      const host = canonicalHost(request.headers.get("x-forwarded-host") ?? "");
      if (host === undefined) return badRequest("A request needs a Host header to be redirected to HTTPS");
      const headers = new HeaderList();
      headers.append("Location", `https://${host}${port}${request.target}`);
      return answer(308, headers);
    }

    function checkDeclaredSize({ request }: Exchange): Verdict {
      return request.declaredLength > maxBody ? bodyTooLarge(maxBody) : undefined;
    }

    function intercept(_exchange: Exchange, { status, headers }: Reply): Verdict {
      if (!options.intercept_errors.includes(status)) return undefined;
      return upstreamError(
        status,
        headers.entries().filter(([name]) => PART_OF_STATUS.test(name)),
      );
    }

    return {
      verify: options.intercept_errors.length > 0 ? intercept : undefined,
      restoresPrefix: options.restore_prefix,
      answer: options.force_https ? redirectToHttps : undefined,
      admit: checkDeclaredSize,
      forward: {
        preserveHost: options.preserve_host,
        requestBuffering: options.request_buffering,
        responseBuffering: options.response_buffering,
        maxBody,
        clientRequestTimeout: options.client_request_timeout,
        clientResponseTimeout: options.client_response_timeout,
        connectTimeout: options.connect_timeout,
        upstreamRequestTimeout: options.upstream_request_timeout,
        upstreamResponseTimeout: options.upstream_response_timeout,
      },
    };
  },
});
