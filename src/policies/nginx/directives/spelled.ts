/** The directives that are another spelling of `[forward]`, `[retry]`, `[compress]` and the upstream's TLS keys. */
import { type Args, type Definition, type Definitions, isOn, type Level, type Settings } from "../program.ts";
import { type Directive, quote, SnippetError, type Word } from "../syntax.ts";
import { bytes, milliseconds, whole } from "../units.ts";
import { typesOf } from "./content.ts";
import { fileNamed, fixed } from "./fixed.ts";

/** `[retry]`'s own default and maximum. */
const DEFAULT_ATTEMPTS = 2;
const MOST_ATTEMPTS = 10;

function spells(table: string, key: string, usage: string, read: (word: Word, level: Level) => unknown): Definition {
  return {
    usage,
    compile([word], level, { name }) {
      level.program.spellings.push({ table, keys: { [key]: read(word, level) }, directive: name });
    },
  };
}

const timeout = (key: string): Definition => spells("forward", key, "TIME", (word) => `${milliseconds(word)}ms`);
const buffering = (key: string): Definition =>
  spells("forward", key, "on|off", ({ text }) => text.toLowerCase() === "on");
const tlsFile = (key: string): Definition => ({ ...spells("upstream", key, "FILE", fileNamed), guards: true });

function proxyNextUpstream(args: Args, { settings, warn }: Level): void {
  const cases = args.flatMap(({ text, offset }): (string | number)[] => {
    if (text === "non_idempotent")
      warn('"non_idempotent" has no effect: a POST that was sent is never sent again', offset, "remove it");
    // A connection that fails or breaks is always a reason to try again.
    if (/^(error|invalid_header|non_idempotent|off)$/.test(text)) return [];
    if (text === "timeout") return [text];
    if (/^http_(403|404|429|50[0234])$/.test(text)) return [Number(text.slice(5))];
    throw new SnippetError(
      `unknown case ${quote(text)}`,
      offset,
      "use error, timeout, invalid_header, off, or a status such as http_502",
    );
  });
  settings.retryOn = args.some(({ text }) => text === "off") ? "off" : cases;
}

function number(
  key: "retryTries" | "gzipMinLength" | "gzipLevel",
  usage: string,
  read: (word: Word) => number,
): Definition {
  return {
    usage,
    compile([word], { settings }) {
      settings[key] = read(word);
    },
  };
}

export const SPELLED: Definitions = {
  client_max_body_size: { ...spells("forward", "max_body", "SIZE", bytes), guards: true },
  client_body_timeout: timeout("client_request_timeout"),
  send_timeout: timeout("client_response_timeout"),
  proxy_connect_timeout: timeout("connect_timeout"),
  proxy_send_timeout: timeout("upstream_request_timeout"),
  proxy_read_timeout: timeout("upstream_response_timeout"),
  proxy_buffering: buffering("response_buffering"),
  proxy_request_buffering: buffering("request_buffering"),
  proxy_next_upstream: { usage: "CASE…", compile: proxyNextUpstream },
  proxy_next_upstream_tries: number("retryTries", "NUMBER", whole),
  proxy_next_upstream_timeout: {
    usage: "TIME",
    compile([word], { program }, { name }) {
      const ms = milliseconds(word);
      if (ms > 0) program.spellings.push({ table: "retry", keys: { within: `${ms}ms` }, directive: name });
    },
  },
  proxy_ssl_trusted_certificate: tlsFile("upstream_ca"),
  proxy_ssl_certificate: tlsFile("upstream_cert"),
  proxy_ssl_certificate_key: tlsFile("upstream_key"),
  proxy_ssl_name: {
    usage: "NAME",
    guards: true,
    compile([word], { program }, { name }) {
      if (word.text === "$proxy_host") return;
      program.spellings.push({ table: "upstream", keys: { upstream_name: fixed(word) }, directive: name });
    },
  },
  gzip: {
    usage: "on|off",
    compile(_, level) {
      level.settings.gzip = isOn(level, "gzip");
    },
  },
  gzip_types: {
    usage: "TYPE…",
    compile(args, { settings }) {
      settings.gzipTypes = typesOf(args);
    },
  },
  gzip_min_length: number("gzipMinLength", "SIZE", bytes),
  gzip_comp_level: number("gzipLevel", "LEVEL", (word) => whole(word, 1, 9)),
};

function firstOf({ written }: Level, ...names: string[]): Directive | undefined {
  return names.map((name) => written.get(name)).find(Boolean);
}

/** The `gzip_` settings count only where `gzip` is on, which another snippet may say. The defaults are nginx's. */
export function spellCompression(top: Level): void {
  const { settings, spellings } = top.program;
  const { gzip, gzipTypes = ["text/html"], gzipMinLength = 20, gzipLevel = 1 } = settings;
  const directive = firstOf(top, "gzip", "gzip_types", "gzip_min_length", "gzip_comp_level")?.name;
  if (!directive || (!gzip && directive.text !== "gzip")) return;
  const on = { encodings: ["gzip"], types: gzipTypes, min_size: gzipMinLength, level: gzipLevel };
  spellings.push({ table: "compress", keys: gzip ? on : { enabled: false }, directive });
}

export function spellRetries(top: Level, outer: Settings | undefined): void {
  const { settings, spellings } = top.program;
  const { retryOn = ["timeout"], retryTries } = settings;
  const directive = firstOf(
    top,
    "proxy_next_upstream",
    "proxy_next_upstream_tries",
    "proxy_next_upstream_timeout",
  )?.name;
  if (!directive) return;
  // nginx counts the first try too, and its 0 sets no number.
  const attempts = retryTries ? Math.min(retryTries - 1, MOST_ATTEMPTS) : DEFAULT_ATTEMPTS;
  const setsAttempts = retryTries !== undefined || outer?.retryOn === "off";
  const keys = retryOn === "off" ? { attempts: 0 } : { on: retryOn, ...(setsAttempts && { attempts }) };
  spellings.push({ table: "retry", keys, directive });
}
