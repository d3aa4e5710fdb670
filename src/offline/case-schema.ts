/** The keys of a `*.test.toml` file. Users keep these files, so a key may be added but never changes its meaning. */
import { type TSchema, type TUnion, Type } from "@sinclair/typebox";
import {
  anything,
  choice,
  converted,
  dictionary,
  duration,
  filePath,
  integer,
  list,
  type Meta,
  type Options,
  optional,
  parsed,
  table,
  text,
} from "../schema/options.ts";
import { parseHeaderName, parseHeaderValue, parseIp, parseMethod, parseUrl } from "./request.ts";

const MAX_AT_ONCE = 10_000;

function oneOf<S extends TSchema[]>(members: [...S], meta: Meta = {}): TUnion<S> {
  return Type.Union(members, { ...meta }) as TUnion<S>;
}

function parseTime(written: string): number {
  const time = /^\d{4}-\d\d-\d\dT.+(Z|[+-]\d\d:\d\d)$/.test(written) ? Date.parse(written) : Number.NaN;
  if (!(time >= 0)) throw new Error('write a time since 1970 with its zone, like "2030-01-31T12:00:00Z"');
  return time;
}

function parseFetchUrl(written: string): string {
  const url = URL.parse(written);
  if (!url?.protocol.startsWith("http")) throw new Error('write a whole URL, like "http://auth.internal:8080/check"');
  return url.href;
}

/** Header names are keys, which a schema cannot convert one by one. */
function byHeaderName<S extends TSchema>(value: S, description: string) {
  return converted(dictionary(value, { description }), (headers) => {
    for (const name of Object.keys(headers as object)) parseHeaderName(name);
    return headers;
  });
}

const none = Type.Literal(false);
const status = (description: string) => optional(integer({ minimum: 200, maximum: 999, description }));

const message = {
  headers: optional(
    byHeaderName(
      oneOf([list(parsed("string", parseHeaderValue), {}), none]),
      "A list gives several lines. `false` leaves out a header that would be inherited.",
    ),
  ),
  body: optional(text({ description: "The body." })),
  body_file: optional(filePath({ description: "A file with the body's exact bytes, in place of `body`." })),
};

const request = table(
  {
    method: optional(parsed("string", parseMethod, { description: "By default GET, or POST if there is a body." })),
    url: optional(parsed("URL", parseUrl, { description: "A whole URL, or a path on `http://localhost`." })),
    ip: optional(parsed("address", parseIp, { description: "The address that connects; by default 127.0.0.1." })),
    certificate: optional(filePath({ description: "The PEM chain that the client presents, for an `https://` URL." })),
    ...message,
  },
  { description: "What the client sends." },
);

const upstream = table(
  {
    status: status("By default 200."),
    ...message,
    delay: optional(duration({ description: "How long the upstream takes." })),
    fails: optional(choice(["unavailable", "timeout"], { description: "How it fails, in place of a reply." })),
  },
  { description: "The upstream's reply. By default an empty 200." },
);

const patterns = {
  contains: optional(list(text({ minLength: 1 }), { minItems: 1, description: "It holds each of these." })),
  lacks: optional(list(text({ minLength: 1 }), { minItems: 1, description: "It holds none of these." })),
  matches: optional(
    parsed("string", (source) => new RegExp(source), { description: "This regular expression is found in it." }),
  ),
};

const expectedMessage = {
  headers: optional(
    byHeaderName(
      oneOf([text(), Type.Boolean(), list(text(), { minItems: 1 }), table(patterns)]),
      "For each name: the value, a list of its lines, `true` for present, `false` for absent, or patterns.",
    ),
  ),
  body: optional(
    oneOf([text(), table({ ...patterns, json: optional(anything({ description: "It is JSON of this value." })) })], {
      description: "The whole body, or patterns.",
    }),
  ),
};

const expectedUrl = optional(oneOf([text(), table(patterns)], { description: "The whole URL, or patterns." }));

const expectedUpstream = table({
  method: optional(parsed("string", parseMethod, { description: "The method." })),
  path: optional(oneOf([text(), table(patterns)], { description: "The path with its query, or patterns." })),
  url: expectedUrl,
  ...expectedMessage,
});

const expectedFetch = table({
  method: optional(parsed("string", parseMethod, { description: "The method." })),
  url: expectedUrl,
  ...expectedMessage,
});

const expect = table(
  {
    api: optional(oneOf([text(), none], { description: "The name of the API that matches; `false` for none." })),
    status: status("The status that the client gets."),
    fault: optional(oneOf([text(), none], { description: "The name of the fault; `false` for none." })),
    findings: optional(
      list(text(), { description: "The faults that `dry_run` and `continue_on_error` let pass, in order." }),
    ),
    ...expectedMessage,
    delay: optional(duration({ description: "How long the gateway holds the request back, to the millisecond." })),
    upstream: optional(
      oneOf([Type.Boolean(), expectedUpstream], {
        description:
          "Whether the upstream is reached, or what it receives: `method`, `path`, `url`, `headers`, `body`.",
      }),
    ),
    fetch: optional(
      oneOf([Type.Boolean(), list(expectedFetch, {})], {
        description:
          "Whether a policy calls another service, or each call in order: `method`, `url`, `headers`, `body`.",
      }),
    ),
    log: optional(
      dictionary(anything({}), { description: "Fields that plugins add with `ctx.log`, and their values." }),
    ),
  },
  { description: "What must be true." },
);

const exchange = {
  request: optional(request),
  upstream: optional(upstream),
  expect: optional(expect),
  count: optional(
    integer({ minimum: 1, maximum: MAX_AT_ONCE, description: "Send this many at once; `expect` holds for each." }),
  ),
};

const step = table({
  at: optional(
    duration({ description: "When to send it, from the start of the case. By default once all before it have ended." }),
  ),
  ...exchange,
});

const cannedFetch = table({
  url: parsed("URL", parseFetchUrl, { description: "The URL that it answers. Without a query, it answers any query." }),
  method: optional(parsed("string", parseMethod, { description: "The method that it answers; by default any." })),
  status: optional(integer({ minimum: 200, maximum: 599, description: "By default 200." })),
  ...message,
  delay: optional(duration({ description: "How long the service takes." })),
  fails: optional(choice(["unavailable", "timeout"], { description: "How it fails, in place of a reply." })),
});

export const caseSchema = table({
  name: text({ minLength: 1, description: "What the case shows." }),
  time: optional(parsed("time", parseTime, { description: "When the case starts. By default, now." })),
  ...exchange,
  step: optional(list(step, { minItems: 1, description: "A sequence of requests." })),
  fetch: optional(
    list(cannedFetch, { description: "Replies to a plugin's `fetch`, a JWKS, `[auth.forward]` and subrequests." }),
  ),
});

export const testFileSchema = table({ test: list(caseSchema, { minItems: 1, description: "The cases." }) });

export type WrittenCase = Options<typeof caseSchema>;
export type WrittenStep = Options<typeof step>;
export type WrittenMessage = Pick<Options<typeof request>, keyof typeof message>;
export type Expectations = Options<typeof expect>;
