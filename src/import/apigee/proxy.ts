/** One ProxyEndpoint, as the APIs that do what it does. */
import type { XmlElement } from "../../policies/json-threat/xml.ts";
import { isVariable } from "../../policy/variables.ts";
import { type ImportOptions, namer, type Section } from "../result.ts";
import { quoteWord } from "../snippet.ts";
import type { Keys } from "../toml.ts";
import type { Part } from "./bundle.ts";
import { carry } from "./carry.ts";
import { formatCondition, variablesOf } from "./conditions.ts";
import { Draft } from "./draft.ts";
import { find, findAll, noteOthers, textOf } from "./elements.ts";
import { changesNothing, faultRulesOf, type Rule, ruleKeys } from "./fault-rules.ts";
import { Flows, passes } from "./flows.ts";
import { continuesOnError } from "./policies.ts";
import { rulesFor } from "./replies.ts";
import { type Division, divide, type Route } from "./routes.ts";
import { type Guard, guardOf, type Reading } from "./steps.ts";
import { ENDPOINT_ELEMENTS, forwardKeys, NO_TARGET, plainTarget, type Target } from "./targets.ts";

/** What happens to a request. */
interface Outcome {
  readonly target: Target;
  readonly draft: Draft;
  readonly tables: readonly Section[];
}

interface RouteRule {
  readonly name: string;
  readonly guard: Guard | undefined;
  /** Undefined if the bundle lacks the one that it names. */
  readonly target: Target | undefined;
}

function identify({ target, draft, tables }: Outcome): string {
  return JSON.stringify([target.upstream, draft.snippet.explanation, draft.snippet.text, tables]);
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
  /** The names of the fault rules that some API has. */
  readonly #firing = new Set<string>();

  constructor(
    { root }: Part,
    /** The other endpoints with its base path. Only their virtual hosts tell them apart. */
    private readonly twins: readonly Part[],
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
    this.#routeRules = findAll(root, "RouteRule").map((rule) => {
      const [name, url] = [textOf(rule, "TargetEndpoint"), textOf(rule, "URL")];
      const target = url ? plainTarget(url, reading, options) : name ? targets.get(name) : NO_TARGET;
      return { name: rule.attributes.name ?? "", guard: guardOf(rule), target };
    });
  }

  tables(): Section[] {
    const { file, notes } = this.reading;
    const conditions = [
      ...this.#flows.conditions,
      ...this.#routeRules.flatMap(({ guard, target }) =>
        [guard?.condition ?? [], target?.flows?.conditions ?? []].flat(),
      ),
    ];
    const routes = divide(conditions, (division) => this.#outcome(division), identify);
    for (const rule of [...this.#faultRules, ...this.#routeRules.flatMap(({ target }) => target?.rules ?? [])]) {
      if (this.#firing.has(rule.name) || changesNothing(rule)) continue;
      notes.add(file, `the fault rule ${rule.name} can never fire here, so it is left out`);
    }
    const limited = routes.filter(({ outcome: { draft } }) => draft.tables.values().some(({ keys }) => keys.rate));
    if (limited.length > 1) notes.add(file, `each of ${limited.length} APIs has a SpikeArrest's whole rate to itself`);
    return routes.flatMap((route) => this.#api(route));
  }

  #target(division: Division, { snippet }: Draft): Target {
    const { file, notes } = this.reading;
    const skipped: string[] = [];
    for (const { name, guard, target } of this.#routeRules) {
      const matches = passes(guard, division);
      if (matches === false) continue;
      if (matches === true && target) return target;
      const problem = `routing cannot decide \`${formatCondition(matches)}\``;
      // Otherwise the rule may be what keeps some requests from a target.
      const isClientsChoice = variablesOf(matches).every((name) => name.startsWith("request.") && isVariable(name));
      if (matches === true)
        snippet.close(file, `the target of the route rule ${name} is missing`, "add it and import again");
      else if (isClientsChoice && target !== NO_TARGET) skipped.push(problem);
      else snippet.close(file, `${problem} for the route rule ${name}`, "decide it in [api.nginx] or a [[api.plugin]]");
      if (skipped.includes(problem)) notes.add(file, `${problem}, so its route rule is left out`);
    }
    if (skipped[0]) snippet.close(file, `${skipped[0]}, and no other route rule matches`, "set upstream");
    return plainTarget(undefined, this.reading, this.options);
  }

  #outcome(division: Division): Outcome {
    const draft = new Draft(this.reading, `/${this.#base.map((segment, i) => segment ?? `{part${i + 1}}`).join("/")}`);
    for (const { file } of this.twins) {
      draft.snippet.close(file, `it has the base path of ${this.reading.file}`, "import each alone, and give it hosts");
    }
    const target = this.#target(division, draft);
    if (target === NO_TARGET) draft.answer = { status: 200 };
    const runs = [
      this.#flows.runs(division, "request"),
      target.flows?.runs(division, "request") ?? [],
      target.flows?.runs(division, "response") ?? [],
      this.#flows.runs(division, "response"),
    ];
    carry(runs.flat(), draft);
    if (draft.answer && !draft.hasEnded) {
      const { status, body } = draft.answer;
      draft.snippet.add(`return ${status}${body ? ` ${quoteWord(body)}` : ""};`, this.reading.file);
    }
    for (const { policy } of draft.failures.map(({ run }) => run)) {
      if (policy.root.name === "JSONThreatProtection" || !continuesOnError(policy)) continue;
      draft.notes.add(
        policy.file,
        "it refuses requests in spite of continueOnError; dry_run = true would let them pass",
      );
    }

    const rules = rulesFor(draft, target.rules, this.#faultRules);
    for (const { name } of rules) this.#firing.add(name);
    const forward = { ...this.#forward, ...target.forward };
    const unique = namer();
    const tables = [
      ...(Object.keys(forward).length > 0 ? [{ header: "[api.forward]", keys: forward }] : []),
      ...draft.tables.entries().map(([key, { keys, comment }]) => ({ header: `[api.${key}]`, keys, comment })),
      ...draft.quotas,
      ...draft.checks.map(({ keys }) => ({ header: "[[api.json_threat]]", keys })),
      ...rules.map((rule) => ({ header: "[[api.fault_rule]]", keys: { name: unique(rule.name), ...ruleKeys(rule) } })),
    ];
    return { target, draft, tables };
  }

  #api({ paths, methods, outcome: { target, draft, tables } }: Route<Outcome>): Section[] {
    const { file, notes } = this.reading;
    const segments = [...this.#base, ...paths.segments];
    const path = `/${segments.map((segment, i) => segment ?? `:part${i + 1}`).join("/")}`;
    const isAtBase = paths.segments.length === 0;
    const upstream = draft.hasEnded ? undefined : target.upstream;
    const strips = this.#base.length > 0 && upstream !== undefined;
    const api = {
      path,
      match: paths.exact ? "exact" : undefined,
      methods,
      upstream,
      strip_prefix: (strips && isAtBase) || undefined,
    };
    if (!isAtBase && /proxy\.(?:pathsuffix|basepath)|request\.path/.test(JSON.stringify(tables))) {
      notes.add(file, `under ${path}, the path variables of fault rules are those of that API`);
    }
    if (strips && !isAtBase) {
      const base = this.#base.map((segment) => `/${segment?.replace(/[^\w-]/g, escapeInRegex) ?? "[^/]+"}`).join("");
      draft.snippet.comment("Only the base path is removed; strip_prefix would take all of path.");
      draft.snippet.add(`rewrite "(?is)^${base}(/.*)" $1 break;`, file);
    }
    return [{ header: "[[api]]", keys: api }, { header: "[api.nginx]", keys: {}, snippet: draft.snippet }, ...tables];
  }
}

/** By its code, so that it means nothing to the regex or to nginx's quoting. */
function escapeInRegex(character: string): string {
  const code = character.charCodeAt(0);
  return code < 0x80 ? `\\x${code.toString(16).padStart(2, "0")}` : character;
}
