/** One ProxyEndpoint, as the APIs that do what it does. */
import type { XmlElement } from "../../policies/json-threat/xml.ts";
import type { ImportOptions } from "../result.ts";
import type { Keys, Table } from "../toml.ts";
import type { Part } from "./bundle.ts";
import { find, findAll, noteOthers, textOf } from "./elements.ts";
import { effective, faultRulesOf, type Rule, ruleKeys } from "./fault-rules.ts";
import { type Direction, Flows, passes } from "./flows.ts";
import { jsonThreatKeys } from "./policies.ts";
import { type Division, divide, type Route } from "./routes.ts";
import { type Guard, guardOf, type Reading } from "./steps.ts";
import { ENDPOINT_ELEMENTS, forwardKeys, plainTarget, type Target } from "./targets.ts";

interface Check {
  readonly policy: Part;
  readonly direction: Direction;
  readonly inTarget: boolean;
}

/** What happens to a request. */
interface Outcome {
  readonly target: Target;
  readonly checks: readonly Check[];
}

interface RouteRule {
  readonly guard: Guard | undefined;
  readonly target: Target;
}

/** Gives each name once, and numbers its repeats. */
function namer(): (name: string) => string {
  const taken = new Set<string>();
  return (name) => {
    let unique = name;
    for (let count = 2; taken.has(unique); count++) unique = `${name}-${count}`;
    taken.add(unique);
    return unique;
  };
}

/** An undefined segment stands for any. */
export function basePathOf(endpoint: XmlElement): (string | undefined)[] {
  const segments = textOf(endpoint, "HTTPProxyConnection", "BasePath")?.split("/").filter(Boolean) ?? [];
  return segments.map((segment) => (segment === "*" ? undefined : segment));
}

export class ProxyImporter {
  readonly #base: readonly (string | undefined)[];
  readonly #forward: Keys;
  readonly #flows: Flows;
  readonly #faultRules: readonly Rule[];
  readonly #routeRules: readonly RouteRule[];
  #standIn: Target | undefined;

  constructor(
    { root }: Part,
    targets: ReadonlyMap<string, Target>,
    private readonly reading: Reading,
    private readonly options: ImportOptions,
  ) {
    const { file, notes } = reading;
    const connection = find(root, "HTTPProxyConnection");
    noteOthers(root, [...ENDPOINT_ELEMENTS, "HTTPProxyConnection", "RouteRule"], file, notes);
    noteOthers(connection, ["BasePath", "Properties", "VirtualHost"], file, notes);
    const hosts = findAll(connection, "VirtualHost").map(({ text }) => text);
    if (hosts.length > 0)
      notes.add(file, `the virtual hosts (${hosts.join(", ")}) are defined elsewhere: set hosts and TLS`);
    this.#base = basePathOf(root);
    this.#forward = forwardKeys(connection, reading);
    this.#flows = new Flows(root, reading);
    this.#faultRules = faultRulesOf(root, reading);
    this.#routeRules = findAll(root, "RouteRule").flatMap((rule) => {
      const [name, url] = [textOf(rule, "TargetEndpoint"), textOf(rule, "URL")];
      const target = url === undefined ? targets.get(name ?? "") : plainTarget(url, reading, options);
      if (!target) notes.add(file, `the route rule ${rule.attributes.name} has no target here, so it is left out`);
      return target ? [{ guard: guardOf(rule), target }] : [];
    });
  }

  tables(): Table[] {
    const conditions = [
      ...this.#flows.conditions,
      ...this.#routeRules.flatMap(({ guard, target }) =>
        [guard?.condition ?? [], target.flows?.conditions ?? []].flat(),
      ),
    ];
    const identify = ({ target, checks }: Outcome): string =>
      JSON.stringify([
        this.#routeRules.findIndex((rule) => rule.target === target),
        checks.map(({ policy, direction }) => [policy.name, direction]),
      ]);
    return divide(conditions, (division) => this.#outcome(division), identify).flatMap((route) => this.#api(route));
  }

  #target(division: Division): Target {
    const { file, notes } = this.reading;
    for (const { guard, target } of this.#routeRules) {
      const matches = passes(guard, division);
      if (matches) return target;
      if (matches === undefined)
        notes.add(file, `routing cannot decide \`${guard?.text}\`, so its route rule is left out`);
    }
    this.#standIn ??= plainTarget(undefined, this.reading, this.options);
    return this.#standIn;
  }

  #outcome(division: Division): Outcome {
    const target = this.#target(division);
    const checksOf = (flows: Flows | undefined, direction: Direction): Check[] =>
      flows?.checks(division, direction).map((policy) => ({ policy, direction, inTarget: flows !== this.#flows })) ??
      [];
    const checks = [
      ...checksOf(this.#flows, "request"),
      ...checksOf(target.flows, "request"),
      ...checksOf(target.flows, "response"),
      ...checksOf(this.#flows, "response"),
    ];
    const distinct = Map.groupBy(checks, ({ policy, direction }) => `${direction} ${policy.name}`);
    return { target, checks: [...distinct.values()].map(([first]) => first as Check) };
  }

  #api({ paths, methods, outcome }: Route<Outcome>): Table[] {
    const segments = [...this.#base, ...paths.segments];
    const path = `/${segments.map((segment, i) => segment ?? `:part${i + 1}`).join("/")}`;
    const isAtBase = paths.segments.length === 0;
    const strips = this.#base.length > 0;
    const api = {
      path,
      match: paths.exact ? "exact" : undefined,
      methods,
      upstream: outcome.target.upstream,
      strip_prefix: (strips && isAtBase) || undefined,
    };
    const forward = { ...this.#forward, ...outcome.target.forward };
    const checks = this.#checkKeys(outcome.checks);
    const rules = this.#rules(outcome, checks);
    if (!isAtBase && /proxy\.(?:pathsuffix|basepath)|request\.path/.test(JSON.stringify(rules))) {
      this.reading.notes.add(
        this.reading.file,
        `under ${path}, the path variables of fault rules are those of that API`,
      );
    }
    return [
      { header: "[[api]]", keys: api },
      ...(strips && !isAtBase ? [this.#stripBasePath()] : []),
      ...(Object.keys(forward).length > 0 ? [{ header: "[api.forward]", keys: forward }] : []),
      ...checks.map((keys) => ({ header: "[[api.json_threat]]", keys })),
      ...rules.map((keys) => ({ header: "[[api.fault_rule]]", keys })),
    ];
  }

  #stripBasePath(): Table {
    const base = this.#base.map((segment) => `/${segment?.replace(/[^\w-]/g, escapeInRegex) ?? "[^/]+"}`).join("");
    const keys = { directives: `rewrite "(?is)^${base}(/.*)" $1 break;` };
    return {
      header: "[api.nginx]",
      keys,
      comment: "Only the base path is removed; strip_prefix would take all of path.",
    };
  }

  #checkKeys(checks: readonly Check[]): Keys[] {
    const unique = namer();
    return checks.map(({ policy, direction }) => {
      const name = unique(policy.name);
      if (name !== policy.name) this.reading.notes.add(policy.file, `in the ${direction} flow its name is ${name}`);
      return { ...jsonThreatKeys(policy, this.reading.notes, direction), name };
    });
  }

  /** A target's rules take only the faults that arise in the target. */
  #rules({ target, checks }: Outcome, checkKeys: readonly Keys[]): Keys[] {
    const failed = checkKeys
      .filter((_, i) => checks[i]?.inTarget)
      .map(({ name }) => `'jsonattack.${name}.failed' = true`);
    const inTarget = ['fault.name Matches "Upstream*"', ...failed].join(" or ");
    const scoped = target.rules.map((rule) => ({ ...rule, conditions: [inTarget, ...rule.conditions] }));
    const unique = namer();
    return effective([...scoped, ...this.#faultRules]).map((rule) => ({ name: unique(rule.name), ...ruleKeys(rule) }));
  }
}

/** By its code, so that it means nothing to the regex or to nginx's quoting. */
function escapeInRegex(character: string): string {
  const code = character.charCodeAt(0);
  return code < 0x80 ? `\\x${code.toString(16).padStart(2, "0")}` : character;
}
