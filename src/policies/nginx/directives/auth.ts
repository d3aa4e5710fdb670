/** nginx's access phase: `allow` and `deny`, `auth_basic` and `auth_request`, joined by `satisfy`. `[auth]` checks the last two. */
import { Fault } from "../../../policy/fault.ts";
import type { Verdict } from "../../../policy/policy.ts";
import type { Reply } from "../../../policy/reply.ts";
import { unshield } from "../literal.ts";
import type { AccessRule, Args, Authenticator, Definitions, Level, Settings } from "../program.ts";
import type { Phase, Run, Template } from "../run.ts";
import { type Directive, quote, SnippetError, type Word } from "../syntax.ts";
import { accessCheck } from "./access.ts";
import { fileNamed, fixed } from "./fixed.ts";
import { variableNamed } from "./script.ts";

/** Undefined when a check has nothing to say of the request. */
type Outcome = Verdict | "passed";
type Check = (run: Run) => Outcome | Promise<Outcome>;

/** `key` is the one that the directive stands for, which `[auth]` must not also have at this level. */
function embed(key: string, value: unknown, { program }: Level, { name, args }: Directive): Authenticator {
  const authenticator = { keys: { [key]: value }, offset: (args[0] as Word).offset };
  program.authenticators.push(authenticator);
  program.spellings.push({ table: "auth", keys: { [key]: undefined }, directive: name });
  return authenticator;
}

function authRequest([uri]: Args, level: Level, directive: Directive): void {
  if (uri.text !== "off" && !uri.text.startsWith("/")) {
    throw new SnippetError(
      `${quote(uri.text)} is not a path`,
      uri.offset,
      "name an API of this host, or use [auth.forward] for a URL",
    );
  }
  level.settings.authRequest = uri.text === "off" ? undefined : embed("forward", { url: fixed(uri) }, level, directive);
}

export const AUTH: Definitions = {
  auth_basic: {
    usage: "REALM",
    inside: "limit_except",
    guards: true,
    compile([realm], { settings, program }) {
      settings.realm = unshield(realm.text) === "off" ? undefined : program.symbols.headerValue(realm);
    },
  },
  auth_basic_user_file: {
    usage: "FILE",
    inside: "limit_except",
    guards: true,
    compile([file], level, directive) {
      level.settings.users = embed("basic", fileNamed(file, level), level, directive);
    },
  },
  auth_request: { usage: "PATH", guards: true, compile: authRequest },
  auth_request_set: {
    usage: "$NAME VALUE",
    repeats: true,
    guards: true,
    compile([target, value], { settings, program: { symbols } }) {
      const name = variableNamed(target);
      symbols.define(name, target.offset);
      settings.authVariables ??= [];
      settings.authVariables.push({ name, value: symbols.template(value as Word) });
    },
  },
  satisfy: {
    usage: "all|any",
    guards: true,
    compile([word], { settings }) {
      settings.satisfyAny = word.text.toLowerCase() === "any";
    },
  },
};

/** `running` are the settings of an outer snippet that runs as well. */
export function checkGuards(top: Level, running: Settings | undefined): void {
  const { written, settings, program } = top;
  for (const { name } of program.settings.authVariables ?? []) program.symbols.define(name, 0);
  for (const { zone } of [...(program.settings.rates ?? []), ...(program.settings.slots ?? [])]) {
    program.symbols.need(zone.key, (written.get("limit_req") ?? written.get("limit_conn"))?.name.offset ?? 0);
  }
  for (const level of [top, ...(program.except ? [program.except.level] : [])]) {
    const directive = level.written.get("auth_basic");
    if (!directive || !level.settings.realm || level.settings.users || program.settings.users) continue;
    throw new SnippetError(
      '"auth_basic" has no users to check',
      directive.name.offset,
      "add: auth_basic_user_file FILE;",
    );
  }
  for (const [name, key] of [
    ["auth_basic", "realm"],
    ["auth_request", "authRequest"],
  ] as const) {
    const directive = written.get(name);
    if (!directive || settings[key] || !running?.[key]) continue;
    const message = `${quote(name)} cannot be turned off while the outer snippet runs too`;
    throw new SnippetError(message, directive.name.offset, 'write inherit = false in place of "add"');
  }
  const skipped =
    written.get("deny") ??
    (settings.realm && written.get("auth_basic")) ??
    (settings.authRequest && written.get("auth_request"));
  if (!skipped || !written.has("return")) return;
  const hint = `use [${skipped.name.text === "deny" ? "ip" : "auth"}], which runs before the snippet`;
  top.warn(`as in nginx, "return" answers before ${quote(skipped.name.text)} is checked`, skipped.name.offset, hint);
}

function then<T, U>(value: T | Promise<T>, next: (value: T) => U | Promise<U>): U | Promise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

function ask({ admit }: Authenticator, run: Run): Verdict | Promise<Verdict> {
  if (!admit) throw new Error("the snippet's authentication was never built");
  return admit(run.exchange);
}

function basicCheck(realm: Template, users: Authenticator): Check {
  return (run) => {
    const name = realm(run);
    if (name === "off") return undefined;
    return then(ask(users, run), (verdict): Outcome => {
      if (!(verdict instanceof Fault) || verdict.status !== 401) return verdict ?? "passed";
      const challenge = `Basic realm="${name.replace(/["\\]/g, "\\$&")}"`;
      return new Fault(verdict.name, 401, verdict.message, {
        ...verdict.extras,
        headers: [["WWW-Authenticate", challenge]],
      });
    });
  };
}

/** nginx shows the client none of the service's answer but a 401's challenge, and takes any other status for a failure. */
function refusalFor({ status, headers }: Reply): Fault {
  const detail = `auth_request was answered with ${status}`;
  if (status === 403) return new Fault("Forbidden", 403, "This request is not allowed", { detail });
  if (status !== 401) return new Fault("AuthUnavailable", 500, "The request could not be authenticated", { detail });
  const challenges = headers.all("www-authenticate").map((value) => ["WWW-Authenticate", value] as const);
  return new Fault("Unauthorized", 401, "This API needs authentication", { detail, headers: challenges });
}

function requestCheck(service: Authenticator, variables: Settings["authVariables"] = []): Check {
  return async (run) => {
    const { exchange } = run;
    // An [auth.forward] that ran earlier still needs its own answer.
    const earlier = exchange.authReply;
    exchange.authReply = undefined;
    try {
      const verdict = await ask(service, run);
      const answer = exchange.authReply as Reply | undefined;
      run.authReply = answer;
      for (const { name, value } of variables) run.assign(name, value(run));
      if (!verdict) return "passed";
      return answer && answer.status >= 300 ? refusalFor(answer) : verdict;
    } finally {
      run.authReply = undefined;
      exchange.authReply = earlier;
    }
  };
}

function satisfyAll(checks: readonly Check[], run: Run, at: number): Verdict | Promise<Verdict> {
  const check = checks[at];
  return (
    check &&
    then(check(run), (outcome) => (outcome && outcome !== "passed" ? outcome : satisfyAll(checks, run, at + 1)))
  );
}

/** A 401 outranks a 403, so that the client is asked for its password. Any other refusal is final. */
function satisfyAny(checks: readonly Check[], run: Run, at: number, refusal: Verdict): Verdict | Promise<Verdict> {
  const check = checks[at];
  if (!check) return refusal;
  return then(check(run), (outcome) => {
    if (outcome === "passed") return undefined;
    if (outcome && outcome.status !== 401 && outcome.status !== 403) return outcome;
    return satisfyAny(checks, run, at + 1, refusal?.status === 401 ? refusal : (outcome ?? refusal));
  });
}

/** Undefined if there is nothing to check. As in nginx, the subrequest of `auth_request` is not itself checked. */
export function accessPhase(rules: readonly AccessRule[], settings: Settings): Phase | undefined {
  const { realm, users, authRequest: service, authVariables } = settings;
  const checks = [
    rules.length > 0 && accessCheck(rules),
    realm && users && basicCheck(realm, users),
    service && requestCheck(service, authVariables),
  ].filter((check) => !!check);
  if (checks.length === 0) return undefined;
  return (run) => {
    if (run.exchange.parent?.purpose === "check") return undefined;
    return settings.satisfyAny ? satisfyAny(checks, run, 0, undefined) : satisfyAll(checks, run, 0);
  };
}
