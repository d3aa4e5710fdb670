/** `allow` and `deny`: the first line that covers the client decides. */
import { parseRange } from "../../net/address.ts";
import { AddressSet } from "../../net/address-set.ts";
import { Fault } from "../../policy/fault.ts";
import type { Verdict } from "../../policy/policy.ts";
import type { AccessRule, Args, Level } from "./program.ts";
import { SnippetError } from "./syntax.ts";

const IP_DENIED = new Fault("IpDenied", 403, "Requests from this address are not allowed", {
  detail: "a deny directive covers the address",
});

export function addAccessRule(allow: boolean, [{ text, offset }]: Args, { program: { access }, warn }: Level): void {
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
  try {
    if (text === "all") rule.all = true;
    else rule.ranges.push(parseRange(text));
  } catch (error) {
    throw new SnippetError((error as Error).message, offset);
  }
}

/** Each run of like lines is one set, so a long list costs about what a short one does. */
export function accessCheck(rules: readonly AccessRule[]): (address: string) => Verdict {
  const sets = rules.map(({ allow, all, ranges }) => ({ allow, all, addresses: new AddressSet(ranges) }));
  return (address) => {
    for (const { allow, all, addresses } of sets) {
      if (all || addresses.has(address)) return allow ? undefined : IP_DENIED;
    }
    return undefined;
  };
}
