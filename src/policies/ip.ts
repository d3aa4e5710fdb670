import { type ClientLimits, NO_SLOT, retryAfterSeconds } from "../limits/store.ts";
import { type AddressRange, parseRange } from "../net/address.ts";
import { type AddressFile, parseAddressFile } from "../net/address-file.ts";
import { AddressSet } from "../net/address-set.ts";
import { clientBehind } from "../net/forwarded.ts";
import type { Exchange } from "../policy/exchange.ts";
import { Fault } from "../policy/fault.ts";
import { definePolicy, type LoadContext, type RequestStage, type Verdict } from "../policy/policy.ts";
import { choice, filePath, integer, list, type Options, optional, parsed, rate, table } from "../schema/options.ts";

const range = parsed("address", parseRange);

const schema = table(
  {
    source: optional(
      choice(["peer", "x-forwarded-for", "x-real-ip"], {
        description:
          'Where the client\'s address comes from. A header is believed only from `gateway.trusted_proxies`. The default is `"x-forwarded-for"` if that is set, and otherwise `"peer"`.',
      }),
    ),
    deny: optional(
      list(range, {
        weaker: "loses",
        description: "Addresses and CIDR ranges that get 403, even if `allow` has them.",
      }),
    ),
    deny_file: optional(
      list(filePath({}), {
        minItems: 1,
        description: "Text files with more of `deny`: one entry a line, and `#` comments.",
      }),
    ),
    allow: optional(
      list(range, { weaker: "opens", description: "Addresses and CIDR ranges that may come in. All others get 403." }),
    ),
    allow_file: optional(
      list(filePath({}), { minItems: 1, description: "Text files with more of `allow`, in the same form." }),
    ),
    max_connections: integer({
      weaker: "higher-or-0",
      default: 0,
      minimum: 0,
      maximum: 1e9,
      description: "How many requests one client may have in progress; then 503. 0 is unlimited.",
    }),
    rate: optional(
      rate({
        weaker: "higher",
        description:
          'The spacing of one client\'s requests: at `"10/m"`, one that comes under 6 s after the last accepted one gets 503.',
      }),
    ),
    burst: integer({
      weaker: "higher",
      default: 0,
      minimum: 0,
      maximum: 1e9,
      description: "How many more requests than `rate` allows may pass at once, without waiting.",
    }),
    ipv6_prefix: integer({
      weaker: "higher",
      default: 64,
      minimum: 0,
      maximum: 128,
      description: "For the limits, IPv6 addresses that share this many bits are one client.",
    }),
  },
  { description: "Allow and deny lists, and limits for each client address." },
);

type IpOptions = Options<typeof schema>;

const DENIED = "Requests from this address are not allowed";
const ON_DENY_LIST = new Fault("IpDenied", 403, DENIED, { detail: "the address is on the deny list" });
const NOT_ON_ALLOW_LIST = new Fault("IpDenied", 403, DENIED, { detail: "the address is not on the allow list" });
const TOO_MANY = new Fault("IpConnectionsExceeded", 503, "This address has too many requests in progress");

function tooFast(refusal: number): Fault {
  return new Fault("IpRateExceeded", 503, "This address is sending requests too fast", {
    headers: [["Retry-After", retryAfterSeconds(refusal)]],
  });
}

/** `[ip]`: who the client is, whether it may come in, and how much it may ask for. */
export const ip = definePolicy({
  key: "ip",
  schema,
  refuses: true,
  build(options, context) {
    checkOptions(options, context);
    const [deny, allow] = [readList("deny", options, context), readList("allow", options, context)];
    if (allow?.size === 0) {
      const place = { key: options.allow_file ? "allow_file" : "allow", hint: "remove it to allow everyone" };
      context.warn(`${place.key} is empty, so every client is refused`, place);
    }
    return {
      screen: screenClients(options, deny, allow, context.trustedProxies),
      admit: limitClients(options),
      meaning: { deny, allow, deny_file: undefined, allow_file: undefined },
    };
  },
  lost(outer, own) {
    const [was, is] = [outer, own].map(({ meaning }) => meaning?.deny as AddressSet | undefined);
    const lost = was?.beyond(is);
    return lost === undefined ? undefined : { key: "deny", what: `${lost} from the deny list` };
  },
});

function checkOptions(options: IpOptions, context: LoadContext): void {
  if (options.source !== undefined && options.source !== "peer" && context.trustedProxies.size === 0) {
    context.error(`source "${options.source}" needs trusted proxies, or any client could choose its own address`, {
      key: "source",
      hint: 'list your load balancers under [gateway], as in trusted_proxies = ["10.0.0.0/8"]',
    });
  }
  if (options.burst > 0 && options.rate === undefined) {
    context.error("burst needs a rate", { key: "burst", hint: 'add one, as in rate = "10/s"' });
  }
  if (context.isSet("ipv6_prefix") && options.rate === undefined && options.max_connections === 0) {
    context.warn("ipv6_prefix has no effect without rate or max_connections", {
      key: "ipv6_prefix",
      hint: "the lists take a prefix of their own, as in 2001:db8::/48",
    });
  }
}

interface Union {
  set?: AddressSet;
  readonly andThen: WeakMap<AddressSet, Union>;
}

/** Tables that inherit a list or name one file get the same array or bytes, so it is indexed once for all its APIs. */
const parsedLists = new WeakMap<readonly AddressRange[], AddressSet>();
const parsedFiles = new WeakMap<Uint8Array, AddressFile>();
const unions: Union = { andThen: new WeakMap() };

function unionOf(sets: readonly AddressSet[]): AddressSet | undefined {
  if (sets.length < 2) return sets[0];
  const union = sets.reduce((known, set) => known.andThen.getOrInsert(set, { andThen: new WeakMap() }), unions);
  union.set ??= new AddressSet(sets.flatMap((set) => set.ranges()));
  return union.set;
}

function readFile(file: string, { files }: LoadContext): AddressFile {
  return parsedFiles.getOrInsertComputed(files.bytes(file), () => {
    const text = files.text(file);
    // A file is empty for a moment while it is saved, and stays so after a download that failed.
    if (text.trim() === "") throw new Error(`${files.show(file)} is empty: if that is meant, write a # comment in it`);
    return parseAddressFile(text);
  });
}

function readList(key: "deny" | "allow", options: IpOptions, context: LoadContext): AddressSet | undefined {
  const list = options[key];
  const sets = list ? [parsedLists.getOrInsertComputed(list, () => new AddressSet(list))] : [];
  for (const [index, file] of (options[`${key}_file`] ?? []).entries()) {
    try {
      const { set, problems } = readFile(file, context);
      for (const { message, offset } of problems) context.error(message, { file, offset });
      if (problems.length === 0) sets.push(set);
    } catch (error) {
      context.error((error as Error).message, { key: [`${key}_file`, index] });
    }
  }
  return unionOf(sets);
}

function screenClients(
  options: IpOptions,
  deny: AddressSet | undefined,
  allow: AddressSet | undefined,
  trusted: AddressSet,
): RequestStage | undefined {
  // The pipeline has found the client by X-Forwarded-For already, and without trusted proxies it is always the peer.
  const source = trusted.size === 0 || options.source === "x-forwarded-for" ? undefined : options.source;
  if (!source && !deny && !allow) return undefined;

  return function screen(exchange: Exchange): Verdict {
    if (source !== undefined) {
      const { peer, received } = exchange.request;
      exchange.clientIp = source === "peer" ? peer : clientBehind(peer, received.get(source), trusted);
    }
    if (deny?.has(exchange.clientIp)) return ON_DENY_LIST;
    return allow === undefined || allow.has(exchange.clientIp) ? undefined : NOT_ON_ALLOW_LIST;
  };
}

function limitClients(options: IpOptions): RequestStage | undefined {
  const limits: ClientLimits = {
    pace: options.rate && { intervalMs: options.rate.periodMs / options.rate.count, burst: options.burst },
    slots: options.max_connections,
    ipv6Prefix: options.ipv6_prefix,
  };
  if (limits.pace === undefined && limits.slots === 0) return undefined;

  function conclude(exchange: Exchange, result: number): Verdict {
    if (result < 0) return result === NO_SLOT ? TOO_MANY : tooFast(result);
    if (limits.slots > 0) exchange.onEnd(() => exchange.services.limits.release(result));
    return undefined;
  }

  return function limit(exchange: Exchange): Verdict | Promise<Verdict> {
    const result = exchange.services.limits.admit(exchange.api.key, exchange.clientIp, limits);
    return typeof result === "number" ? conclude(exchange, result) : result.then((late) => conclude(exchange, late));
  };
}
