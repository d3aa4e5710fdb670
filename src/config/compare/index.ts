/** The one comparison of two configurations, for reloads, the console and `sluice diff`: by what requests meet. */
import { Type } from "@sinclair/typebox";
import type { Api } from "../../policy/api.ts";
import { shapeOf } from "../../schema/shape.ts";
import { API_AND_FILE, gatewayTable } from "../decode/tables.ts";
import { cite } from "../read/source.ts";
import type { Snapshot } from "../snapshot.ts";
import { type Change, type Difference, EFFECTS } from "./change.ts";
import { compareKeys, type Side } from "./keys.ts";
import { PolicyComparison } from "./policies.ts";
import { type Handover, Handovers, routeOf } from "./routes.ts";

export { type Change, describeChange, type Effect, mayWeaken } from "./change.ts";

/** The other keys of an API say which requests it takes, and are compared by routing. */
const FORWARDING = shapeOf(Type.Omit(API_AND_FILE, ["hosts", "case_sensitive", "path", "match", "methods", "name"]));

/** Such as `POST shop.example.com/orders`. Of several hosts, it names the one in question. */
function labelOf({ methods, endpoint: { hosts }, path, match }: Api, inQuestion: string): string {
  const host = hosts.includes(inQuestion) ? inQuestion : (hosts[0] ?? "");
  const target = path.startsWith("/") ? host + path : `${host} ${path}`.trim();
  return [methods?.join(), target, match !== "prefix" && `(${match})`].filter(Boolean).join(" ");
}

function gatewaySide({ gatewayKeys: keys, gateway: { tls }, trustedProxies, dir }: Snapshot): Side {
  const certificates = tls?.certificates.map(({ cert }) => cert);
  return {
    keys,
    dir,
    meaning: { trusted_proxies: trustedProxies, tls: tls && { ...(keys.options.tls as object), certificates } },
  };
}

function apiSide({ keys, upstream }: Api, { dir }: Snapshot): Side {
  return { keys, dir, meaning: { upstream_ca: upstream.ca, upstream_cert: upstream.cert, upstream_key: upstream.key } };
}

/** What becomes of the requests, apart from the policies that they meet. With `isWhole`, they are all of an API's. */
function routing({ before, after, named, host, certain }: Handover, isWhole: boolean): Difference[] {
  const say = (subject: string, message: string): Difference[] => [
    { effect: "neutral", subject, message, source: named.source },
  ];
  if (!before || !after) {
    if (isWhole) return say("the API", before ? "is removed" : "is new");
    const subject = host === "" ? "some requests" : `some requests for ${host}`;
    const message = before ? "no longer have an API" : "that had no API now come here";
    return certain ? [{ effect: "neutral", subject, message }] : [];
  }
  if (!certain) return [];
  const [was, is] = [labelOf(before, host), labelOf(after, host)];
  if (was !== is && named === before) return say(isWhole ? "its requests" : "some of its requests", `now go to ${is}`);
  if (was !== is) return say("the API", `takes requests from ${was}`);
  if (routeOf(before) !== routeOf(after)) return say("the API", "matches paths in another way");
  return before.key === after.key ? [] : say("the API", `is now ${after.key}, so its counters start again`);
}

/** The worst first. Equal configurations give none, however they are written and wherever they are. */
export function compareSnapshots(before: Snapshot, after: Snapshot): Change[] {
  const redact = (text: string): string => after.redact(before.redact(text));
  const changes = new Map<string, { difference: Difference; apis: Map<string, Api> }>();
  const note = (difference: Difference, handover?: Handover): void => {
    const { effect, subject, message, source } = difference;
    const id = [effect, subject, message, source && cite(source)].join("\n");
    const { apis } = changes.getOrInsertComputed(id, () => ({ difference, apis: new Map() }));
    if (handover) apis.set(labelOf(handover.named, handover.host), handover.named);
  };
  for (const each of compareKeys(shapeOf(gatewayTable), gatewaySide(before), gatewaySide(after), "gateway.", "neutral"))
    note(each);

  const policies = new PolicyComparison(before.dir, after.dir);
  const handovers = new Handovers(before, after).all();
  const heirs = Map.groupBy(handovers, (each) => each.before);
  const paired = new Set(handovers.flatMap((each) => (each.before && each.after ? [each.before, each.after] : [])));
  for (const handover of handovers) {
    const { before: old, after: now, named, host, certain } = handover;
    const isWhole = old && now ? heirs.get(old)?.length === 1 : !paired.has(named);
    for (const each of routing(handover, isWhole)) note(each, handover);
    if (!old || !now) continue;
    const forwarding = compareKeys(FORWARDING, apiSide(old, before), apiSide(now, after), "", "neutral");
    for (const each of [...policies.compare(old, now), ...forwarding]) {
      if (certain) note(each, handover);
      else if (each.effect === "weaker" || each.effect === "unknown") {
        const message = `${each.message}, for any request that moves from ${labelOf(old, host)} to ${labelOf(now, host)}`;
        note({ ...each, effect: "unknown", message }, handover);
      }
    }
  }

  const list = [...changes.values()].map(({ difference, apis }) => ({
    ...difference,
    subject: redact(difference.subject),
    message: redact(difference.message),
    apis: [...apis].map(([label, { key }]) => ({ key, label: redact(label) })),
  }));
  return list.sort((a, b) => EFFECTS.indexOf(a.effect) - EFFECTS.indexOf(b.effect));
}
