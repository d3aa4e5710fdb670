import { fromByteString } from "../http/headers.ts";
import type { RoutedSite } from "../router/router.ts";
import type { CannedReply } from "./canned-call.ts";
import type { FetchReply, TestCase, TestStep } from "./cases.ts";
import { CookieJar } from "./cookie-jar.ts";
import { InvalidRequest, type OfflineRequest, offlineRequest } from "./request.ts";
import { type Outcome, Simulation } from "./simulation.ts";

const COOKIE_REFERENCE = /(\$?)\$\{cookie:([^}]+)\}/g;
const SHOWN_CHARACTERS = 1000;

export interface Failure {
  readonly line: number;
  /** Counted from 1. */
  readonly step: number;
  /** Which of the step's requests was the first to fail, counted from 1. */
  readonly request: number;
  /** Such as `expect.headers.vary`. */
  readonly key: string;
  readonly expected: string;
  readonly actual: string;
}

/** It is plain JSON, with secrets masked. */
export interface CaseResult {
  readonly name: string;
  readonly file: string;
  readonly line: number;
  readonly passed: boolean;
  readonly failures: readonly Failure[];
  /** The faults of the requests that failed, and what policies and plugins logged. */
  readonly notes: readonly string[];
  /** What plugins did wrong without failing a request. */
  readonly mistakes: readonly string[];
}

function answerFetch(fetches: readonly FetchReply[], href: string, method: string): CannedReply | undefined {
  const fits = (each: FetchReply): boolean =>
    (each.method ?? method) === method && (each.url === href || each.url === href.split("?")[0]);
  return fetches.find(fits)?.reply;
}

/** One case, from fresh counters and an empty cookie jar. */
export class CaseRun {
  private readonly simulation: Simulation;
  private readonly jar = new CookieJar();
  private readonly failures = new Map<object, Failure>();
  /** They are judged at the end, when the work that follows a reply is done too. */
  private readonly outcomes: [step: TestStep, request: number, outcome: Outcome][] = [];
  private readonly faults = new Set<string>();

  constructor(
    private readonly site: RoutedSite,
    private readonly testCase: TestCase,
  ) {
    const { time = Date.now(), fetches } = testCase;
    this.simulation = new Simulation(site, time, (url, method) => answerFetch(fetches, url, method));
  }

  /** With `strict`, a mistake fails the case. */
  async result(strict = false): Promise<CaseResult> {
    await this.play();
    for (const each of this.outcomes) this.judge(...each);
    const mistakes = [...this.simulation.mistakes].map((mistake) => this.shown(mistake));
    const { name, source } = this.testCase;
    const failures = [...this.failures.values()].sort((a, b) => a.step - b.step || a.line - b.line);
    const notes = [...this.faults, ...this.simulation.notes].map((note) => this.shown(note));
    const passed = failures.length === 0 && !(strict && mistakes.length > 0);
    return { name, file: source.file, line: source.line, passed, failures, notes, mistakes };
  }

  private async play(): Promise<void> {
    const { simulation } = this;
    const start = simulation.clock.now();
    for (const step of this.testCase.steps) {
      const elapsed = Math.round(simulation.clock.now() - start);
      if (step.at !== undefined && Math.round(step.at) < elapsed) {
        this.fail(step, "at", `${step.at}ms`, `the steps before it had taken ${elapsed}ms`);
        break;
      }
      await simulation.run(step.at === undefined ? undefined : Math.max(start + step.at, simulation.clock.now()));
      try {
        this.send(step);
      } catch (error) {
        if (!(error instanceof InvalidRequest)) throw error;
        this.fail(step, "request", "a request that can be sent", error.message);
        break;
      }
    }
    await simulation.run();
  }

  private send(step: TestStep): void {
    const { clock } = this.simulation;
    const url = new URL(step.request.url);
    url.host = step.request.headers.find(([name]) => name.toLowerCase() === "host")?.[1] ?? url.host;
    const request = this.withCookies(step, url);
    for (let number = 1; number <= step.count; number++) {
      this.simulation.send(request, step.reply, (outcome) => {
        this.jar.store(url, outcome.headers.all("set-cookie").map(fromByteString), clock.now());
        this.outcomes.push([step, number, outcome]);
      });
    }
  }

  private withCookies({ request, sendsCookies }: TestStep, url: URL): OfflineRequest {
    const fill = (written: string, escaped: string, name: string): string => {
      const value = escaped ? written.slice(1) : this.jar.lastValue(name);
      if (value === undefined) throw new InvalidRequest(`no reply so far has set the cookie ${name}`);
      return value;
    };
    const headers = request.headers.map(([name, value]) => [name, value.replace(COOKIE_REFERENCE, fill)] as const);
    const cookies = sendsCookies ? this.jar.cookiesFor(url, this.simulation.clock.now()) : [];
    if (cookies.length > 0) headers.push(["Cookie", cookies.map(({ name, value }) => `${name}=${value}`).join("; ")]);
    return offlineRequest({ ...request, headers });
  }

  private judge(step: TestStep, request: number, outcome: Outcome): void {
    const { fault, decidedBy, findings } = outcome.exchange;
    const hidden = step.checks.some(({ path }) => path[0] === "findings") ? [] : (findings ?? []);
    for (const { name, extras } of hidden.map((finding) => finding.fault)) {
      if (name === "PluginFailed") this.simulation.mistakes.add(extras.detail ?? name);
    }
    for (const check of step.checks) {
      const actual = this.failures.has(check) ? undefined : check.mismatch(outcome);
      if (actual === undefined) continue;
      const failure = this.failure(step, ["expect", ...check.path].join("."), check.expected, actual);
      this.failures.set(check, { ...failure, line: check.line, request });
      if (fault === undefined) continue;
      const from = decidedBy?.source ? ` from ${decidedBy.source.file}:${decidedBy.source.line}` : "";
      this.faults.add([`${fault.name}${from}`, fault.message, fault.extras.detail].filter(Boolean).join(": "));
    }
  }

  private fail(step: TestStep, key: string, expected: string, actual: string): void {
    this.failures.set(step, this.failure(step, key, expected, actual));
  }

  private failure(step: TestStep, key: string, expected: string, actual: string): Failure {
    const place = { line: step.source.line, step: this.testCase.steps.indexOf(step) + 1, request: 1 };
    return { ...place, key, expected: this.shown(expected), actual: this.shown(actual) };
  }

  private shown(text: string): string {
    const masked = this.site.redact(text);
    return masked.length > SHOWN_CHARACTERS ? `${masked.slice(0, SHOWN_CHARACTERS)}…` : masked;
  }
}
