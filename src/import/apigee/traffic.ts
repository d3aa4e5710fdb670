/** AccessControl, SpikeArrest and CORS. */
import type { XmlElement } from "../../policies/json-threat/xml.ts";
import { quoteWord } from "../snippet.ts";
import { type Draft, type DraftKeys, failureOf } from "./draft.ts";
import { find, findAll, noteOthers, others, textOf } from "./elements.ts";
import type { Run } from "./flows.ts";
import { UNCHANGED } from "./messages.ts";

/** The API's `[ip]`, which an AccessControl and a SpikeArrest may share. */
function ipKeys(run: Run, { tables }: Draft): DraftKeys {
  return tables.getOrInsert("ip", { keys: {}, run }).keys;
}

function isAllow(action: string | undefined): boolean {
  return (action?.trim().toUpperCase() ?? "ALLOW") === "ALLOW";
}

export function accessControl(run: Run, draft: Draft): void {
  const { file, root } = run.policy;
  const rules = findAll(root, "IPRules", "MatchRule").flatMap((rule) =>
    findAll(rule, "SourceAddress").map(({ text, attributes: { mask } }) => ({
      allows: isAllow(rule.attributes.action),
      range: mask ? `${text}/${mask.trim()}` : text,
    })),
  );
  const unread = others(root, ["IPRules", "ValidateBasedOn", "IgnoreTrueClientIPHeader"]);
  if (unread.length > 0 || rules.some(({ range }) => range.includes("{"))) {
    draft.close(run, "takes an address from a variable", "list the addresses in [api.ip]");
    return;
  }
  if (draft.failures.some((failure) => failure.run.policy.root.name === root.name)) {
    draft.close(run, "is the API's second", "join its addresses to those of the first");
    return;
  }
  draft.notes.add(file, "behind a load balancer, the client's address is known only with gateway.trusted_proxies");
  draft.failures.push(failureOf(run, "acl", "IPDeniedAccess", 'fault.name = "IpDenied"'));
  const othersPass = isAllow(find(root, "IPRules")?.attributes.noRuleMatchAction);
  // The first rule that matches decides, but in `[ip]` a denial always does.
  if (rules.slice(0, rules.findLastIndex(({ allows }) => !allows) + 1).some(({ allows }) => allows)) {
    if (draft.answer) draft.close(run, "would be skipped by the return below", "list the addresses in [api.ip]");
    for (const { allows, range } of rules) draft.snippet.add(`${allows ? "allow" : "deny"} ${quoteWord(range)};`, file);
    if (!othersPass) draft.snippet.add("deny all;", file);
    return;
  }
  const ranges = (allows: boolean): string[] => rules.flatMap((rule) => (rule.allows === allows ? rule.range : []));
  const deny = ranges(false);
  Object.assign(ipKeys(run, draft), { deny: deny[0] && deny, allow: othersPass ? undefined : ranges(true) });
}

function perSecond(rate: unknown): number {
  return typeof rate === "string"
    ? Number.parseInt(rate, 10) / (rate.endsWith("m") ? 60 : 1)
    : Number.POSITIVE_INFINITY;
}

export function spikeArrest(run: Run, draft: Draft): void {
  const { file, root } = run.policy;
  const written = draft.valueOf(find(root, "Rate")) ?? "";
  const [, count, unit] = /^([1-9]\d{0,8})p([sm])$/.exec(written) ?? [];
  if (!count) {
    draft.close(run, "has a rate that is not in the bundle", "set rate in [api.load]");
    return;
  }
  const identifier = find(root, "Identifier")?.attributes.ref?.trim();
  const isByAddress = /^(?:proxy\.)?client\.(?:resolved\.)?ip$/.test(identifier ?? "");
  if (identifier && !isByAddress) draft.notes.add(file, `all clients share one rate, not one for each ${identifier}`);
  noteOthers(root, ["Rate", "Identifier", "UseEffectiveCount"], file, draft.notes);

  const rate = `${count}/${unit}`;
  // Apigee spaces requests evenly, unless it is told to count them.
  const counts = textOf(root, "UseEffectiveCount")?.toLowerCase() === "true";
  const keys = isByAddress ? ipKeys(run, draft) : draft.tables.getOrInsert("load", { keys: {}, run }).keys;
  const pace = isByAddress ? { burst: counts ? Number(count) - 1 : undefined } : { max_delay: counts ? "0s" : "1ms" };
  if (perSecond(rate) < perSecond(keys.rate)) Object.assign(keys, { rate, ...pace });
  const when = `fault.name = "${isByAddress ? "IpRateExceeded" : "Overloaded"}"`;
  const message = isByAddress ? { ...UNCHANGED, status: 429 } : undefined;
  draft.failures.push({ ...failureOf(run, "ratelimit", "SpikeArrestViolation", when), message });
}

function listIn(root: XmlElement, name: string): string[] | undefined {
  return textOf(root, name)
    ?.split(/[\s,]+/)
    .filter(Boolean);
}

export function cors(run: Run, draft: Draft): void {
  const { file, root } = run.policy;
  const origins = listIn(root, "AllowOrigins")?.map((origin) =>
    origin.replace(/^\{(?:request|message)\.header\.origin\}$/i, "$from_request_origin_or_referer"),
  );
  const headers = listIn(root, "AllowHeaders") ?? [];
  const takesAny = headers.some((name) => /^\*$|^\{request\.header\.access-control-request-headers\}$/i.test(name));
  const maxAge = textOf(root, "MaxAge") ?? "1800";
  const keys = {
    allow_origin: origins,
    allow_methods: listIn(root, "AllowMethods")?.filter((method) => method !== "*"),
    allow_headers: takesAny ? undefined : headers,
    expose_headers: listIn(root, "ExposeHeaders"),
    allow_credentials: findAll(root, "AllowCredentials").at(-1)?.text.toLowerCase() === "true" || undefined,
    max_age: `${maxAge === "-1" ? 0 : maxAge}s`,
  };
  if (!origins || run.when !== true || Object.values(keys).flat().join().includes("{")) {
    draft.notes.add(
      file,
      "it depends on variables or names no origin, so it is left out, and browsers are let in nowhere",
    );
    return;
  }
  const read = ["AllowOrigins", "AllowMethods", "AllowHeaders", "ExposeHeaders", "AllowCredentials", "MaxAge"];
  noteOthers(root, [...read, "GeneratePreflightResponse", "IgnoreUnresolvedVariables"], file, draft.notes);
  if (textOf(root, "GeneratePreflightResponse") === "false") draft.notes.add(file, "Sluice answers preflights itself");
  draft.tables.set("cors", { keys: { ...keys, allow_methods: keys.allow_methods?.[0] && keys.allow_methods }, run });
}
