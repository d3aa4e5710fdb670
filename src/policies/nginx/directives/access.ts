/** `allow` and `deny`: the first line that covers the client decides. */
import { type AddressRange, parseRange } from "../../../net/address.ts";
import { AddressSet } from "../../../net/address-set.ts";
import { Fault } from "../../../policy/fault.ts";
import type { AccessRule, Args, Definitions, Level } from "../program.ts";
import type { Run } from "../run.ts";
import { quote, SnippetError, type Word } from "../syntax.ts";

const IP_DENIED = new Fault("IpDenied", 403, "Requests from this address are not allowed", {
  detail: "a deny directive covers the address",
});

/** The methods that nginx lets `limit_except` name. */
const METHODS = "GET HEAD POST PUT DELETE MKCOL COPY MOVE OPTIONS PROPFIND PROPPATCH LOCK UNLOCK PATCH".split(" ");

export function exceptedMethods(words: readonly Word[]): Set<string> {
  const methods = words.map(({ text, offset }) => {
    if (METHODS.includes(text.toUpperCase())) return text.toUpperCase();
    throw new SnippetError(`unknown method ${quote(text)}`, offset, `use ${METHODS.join(", ")}`);
  });
  return new Set(methods.includes("GET") ? [...methods, "HEAD"] : methods);
}

export function rangeOf({ text, offset }: Word): AddressRange {
  try {
    return parseRange(text);
  } catch (error) {
    throw new SnippetError((error as Error).message, offset);
  }
}

function addAccessRule(allow: boolean, [word]: Args, { access, warn }: Level): void {
  const { text, offset } = word;
  let rule = access.at(-1);
  if (rule?.all) {
    const last = rule.allow ? "allow all" : "deny all";
    warn(`this line has no effect after "${last}"`, offset, `the first line that matches decides: put "${last}" last`);
    return;
  }
  if (rule?.allow !== allow) {
    rule = { allow, ranges: [], all: false };
    access.push(rule);
  }
  if (text === "all") rule.all = true;
  // Sluice listens on no Unix socket, so that line covers nobody.
  else if (text !== "unix:") rule.ranges.push(rangeOf(word));
}

const RULE = {
  usage: "ADDRESS",
  inside: "limit_except",
  outsideIf: 'inside "if", refuse with: return 403;',
  repeats: true,
  guards: true,
} as const;

export const ACCESS: Definitions = {
  allow: { ...RULE, compile: (args, level) => addAccessRule(true, args, level) },
  deny: { ...RULE, compile: (args, level) => addAccessRule(false, args, level) },
};

/** Each run of like lines is one set, so a long list costs about what a short one does. */
export function accessCheck(rules: readonly AccessRule[]): (run: Run) => Fault | "passed" | undefined {
  const sets = rules.map(({ allow, all, ranges }) => ({ allow, all, addresses: new AddressSet(ranges) }));
  return ({ exchange: { clientIp } }) => {
    for (const { allow, all, addresses } of sets) {
      if (all || addresses.has(clientIp)) return allow ? "passed" : IP_DENIED;
    }
    return undefined;
  };
}
