/** `*.test.toml` files to cases that are ready to run. */
import { decode } from "../config/decode/decode.ts";
import type { Report } from "../config/diagnostics/diagnostics.ts";
import { findToml } from "../config/read/discover.ts";
import type { Files } from "../config/read/files.ts";
import { descend, itemsOf, keyOf, type TomlNode } from "../config/read/nodes.ts";
import { positionOf } from "../config/read/source.ts";
import { readToml } from "../config/read/toml.ts";
import type { SourcePosition } from "../policy/api.ts";
import type { CannedReply } from "./canned-call.ts";
import { testFileSchema, type WrittenCase, type WrittenMessage, type WrittenStep } from "./case-schema.ts";
import { type Check, checksOf, crashCheck, type Path } from "./checks.ts";
import type { ExplainRequest } from "./explanation.ts";
import { headerList } from "./request.ts";

export interface TestStep {
  readonly source: SourcePosition;
  readonly at: number | undefined;
  readonly count: number;
  readonly request: ExplainRequest;
  /** False if the step has its own say on `Cookie`. */
  readonly sendsCookies: boolean;
  readonly reply: CannedReply;
  readonly expectsNothing: boolean;
  readonly checks: readonly (Check & { readonly line: number })[];
}

export interface FetchReply {
  readonly url: string;
  readonly method: string | undefined;
  readonly reply: CannedReply;
}

export interface TestCase {
  readonly name: string;
  readonly source: SourcePosition;
  readonly time: number | undefined;
  readonly steps: readonly TestStep[];
  readonly fetches: readonly FetchReply[];
}

/** A step's keys over its case's. Headers merge by name, and either kind of body replaces the other. */
function merged<M extends WrittenMessage>(outer: M | undefined, own: M | undefined): Partial<M> {
  const named = new Set(Object.keys(own?.headers ?? {}).map((name) => name.toLowerCase()));
  const inherited = Object.entries(outer?.headers ?? {}).filter(([name]) => !named.has(name.toLowerCase()));
  const { body, body_file } = ((own?.body ?? own?.body_file) === undefined ? outer : own) ?? {};
  return { ...outer, ...own, body, body_file, headers: { ...Object.fromEntries(inherited), ...own?.headers } } as M;
}

function headerLines({ headers = {} }: WrittenMessage): [string, string][] {
  return Object.entries(headers).flatMap(([name, lines]) =>
    (lines || []).map((line): [string, string] => [name, line]),
  );
}

class CaseReader {
  constructor(
    private readonly files: Files,
    private readonly report: Report,
  ) {}

  read(written: WrittenCase, node: TomlNode): TestCase {
    const { name, time, step, fetch = [] } = written;
    const steps = step
      ? step.map((own, i) => this.step(own, descend(node, ["step", i]), written))
      : [this.step(written, node, {})];
    const stray = step && (["expect", "count"] as const).find((key) => written[key] !== undefined);
    if (stray) {
      this.report.error(keyOf(descend(node, [stray])), `a case with steps has no ${stray}`, "move it into a step");
    } else if (steps.every(({ expectsNothing }) => expectsNothing)) {
      this.report.error(node, "this case expects nothing, so it cannot fail", "add a line such as expect.status = 200");
    }
    const fetches = fetch.map(({ url, method, ...reply }, i) => ({
      url,
      method,
      reply: this.reply(reply, descend(node, ["fetch", i])),
    }));
    return { name, source: positionOf(node), time, steps, fetches };
  }

  private step(own: WrittenStep, node: TomlNode, outer: WrittenStep): TestStep {
    const request = merged(outer.request, own.request);
    const requestNode = descend(node, ["request"]);
    const { url = "", ip } = request;
    if (url === "") this.report.error(requestNode, "this request has no url", 'add request.url = "/orders"');
    const body = this.body(request, requestNode);
    const { certificate: file } = request;
    const certificate = file && this.report.attempt(descend(requestNode, ["certificate"]), () => this.files.text(file));
    const method = request.method ?? (body === undefined ? "GET" : "POST");
    const spot = (path: Path) => keyOf(descend(node, ["expect", ...path]));
    const checks = checksOf(own.expect ?? {}, (path) => {
      this.report.error(spot(path), "this table expects nothing", "add contains, lacks or matches");
    });
    return {
      source: positionOf(node),
      at: own.at,
      count: own.count ?? 1,
      request: { method, url, ip, certificate, headers: headerLines(request), body },
      sendsCookies: !Object.keys(request.headers ?? {}).some((name) => name.toLowerCase() === "cookie"),
      reply: this.reply(merged(outer.upstream, own.upstream), descend(node, ["upstream"])),
      expectsNothing: checks.length === 0,
      checks: [...checks, ...crashCheck(own.expect ?? {})].map((check) => ({
        ...check,
        line: positionOf(spot(check.path)).line,
      })),
    };
  }

  private reply(written: NonNullable<WrittenStep["upstream"]>, node: TomlNode): CannedReply {
    const { status = 200, delay = 0, fails } = written;
    const body = this.body(written, node) ?? new Uint8Array();
    return { status, headers: headerList(headerLines(written)), body, delay, fails };
  }

  private body({ body, body_file }: WrittenMessage, node: TomlNode): Uint8Array | undefined {
    if (body_file === undefined) return body === undefined ? undefined : Buffer.from(body);
    const spot = descend(node, ["body_file"]);
    if (body !== undefined) this.report.error(spot, "a message has one body", "remove body or body_file");
    return this.report.attempt(spot, () => this.files.bytes(body_file));
  }
}

/** The cases under a policies folder, in the order of their files. What is wrong with them goes to `report`. */
export function loadCases(files: Files, policiesDir: string, report: Report): TestCase[] {
  const reader = new CaseReader(files, report);
  return findToml(files, policiesDir, report).tests.flatMap((file) => {
    const root = readToml(files, file, report);
    const written = root && decode(testFileSchema, root, { report, label: "a test file" });
    // After a misspelt key, that a case expects nothing would be a second error for one mistake.
    if (written === undefined || report.failed) return [];
    const nodes = itemsOf(root?.entries.get("test"));
    return written.test.map((each, i) => reader.read(each, nodes[i] as TomlNode));
  });
}
