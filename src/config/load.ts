/** A gateway folder to a snapshot: files → text → nodes with positions → options → policies, APIs and a router. */
import path from "node:path";
import { Router } from "../router/router.ts";
import { asTable } from "./decode/decode.ts";
import type { Overrides } from "./decode/overrides.ts";
import { type Diagnostic, Report } from "./diagnostics/diagnostics.ts";
import { PolicyBuilder } from "./levels/build.ts";
import { readEndpoint, unroutedScope } from "./levels/endpoint.ts";
import { checkExpectations } from "./levels/expectations.ts";
import { readGateway } from "./levels/gateway.ts";
import { Levels } from "./levels/levels.ts";
import { Upstreams } from "./levels/upstreams.ts";
import { findToml } from "./read/discover.ts";
import { type FileRecord, Files } from "./read/files.ts";
import { keyOf, nodeFor, type TomlTable } from "./read/nodes.ts";
import { cite, positionOf, Source } from "./read/source.ts";
import { readToml } from "./read/toml.ts";
import type { Snapshot } from "./snapshot.ts";

export interface LoadOptions {
  /** The gateway folder. */
  readonly dir: string;
  /** In place of `dir`'s own. Like `dir`, they are relative to the current folder. */
  readonly policiesDir?: string | undefined;
  readonly pluginsDir?: string | undefined;
  readonly overrides?: Overrides | undefined;
  /** Stands in for `gateway.secret`, so that workers and reloads agree on one. The default is random. */
  readonly fallbackSecret?: string | undefined;
  /** Read from this record of an earlier load, and not from the disk. */
  readonly replay?: FileRecord | undefined;
  /** By absolute path, bytes to read in place of a file's own: a change that is not written yet. */
  readonly overlay?: ReadonlyMap<string, Uint8Array> | undefined;
}

export interface Loaded {
  /** Undefined if there is any error. */
  readonly snapshot: Snapshot | undefined;
  readonly diagnostics: Diagnostic[];
  readonly record: FileRecord;
}

function reportMissingFolder({ dir, policiesDir }: LoadOptions, files: Files, report: Report): void {
  const parent = path.dirname(dir);
  const home = [parent, path.dirname(parent)].find((folder) => files.realPath(path.resolve(folder, "policies")));
  const isInside = home !== undefined && path.resolve(dir).startsWith(path.resolve(home, "policies"));
  const hint = isInside
    ? `name the gateway folder, which holds policies/: "${home}"`
    : 'name a folder that holds policies/, or start one with "sluice init"';
  report.error(
    policiesDir ?? path.join(dir, "policies"),
    "this folder does not exist",
    policiesDir ? "check --policies" : hint,
  );
}

/** The files that parse. */
function readDocuments(policiesDir: string, files: Files, report: Report): TomlTable[] {
  return findToml(files, policiesDir, report).policies.flatMap((file) => {
    const root = readToml(files, file, report);
    // A file is empty for a moment while it is saved. A reload just then must not take its policies away.
    if (root?.source.text.trim() === "")
      report.error(root.source.file, "this file is empty", "remove it, or write a # comment in it");
    return root ?? [];
  });
}

function findGatewayTable(documents: readonly TomlTable[], report: Report): TomlTable | undefined {
  const [first, ...others] = documents.flatMap((root) => root.entries.get("gateway") ?? []);
  if (!first) return undefined;
  for (const other of others) {
    const message = `[gateway] is already at ${cite(positionOf(first))}`;
    report.error(keyOf(other), message, "keep [gateway] and every [gateway.…] table in one file");
  }
  return asTable(first, "gateway", report);
}

async function assemble(options: LoadOptions, files: Files, report: Report): Promise<Snapshot | undefined> {
  const policiesDir = path.resolve(options.policiesDir ?? path.join(options.dir, "policies"));
  const pluginsDir = path.resolve(options.pluginsDir ?? path.join(options.dir, "plugins"));
  if (!files.exists(policiesDir)) {
    reportMissingFolder(options, files, report);
    return undefined;
  }
  const documents = readDocuments(policiesDir, files, report);
  const written = findGatewayTable(documents, report);
  const nowhere = { source: new Source(files.show(policiesDir), policiesDir, ""), offset: 0 };
  const gatewayNode = written ?? (nodeFor({}, nowhere) as TomlTable);
  const unread = !written && report.failed;
  const gateway = readGateway(gatewayNode, {
    files,
    report,
    dir: options.dir,
    overrides: options.overrides ?? {},
    unread,
  });

  const stateNode = gatewayNode.entries.get("state_dir");
  if (stateNode && (gateway.settings.stateDir + path.sep).startsWith(policiesDir + path.sep)) {
    const hint = 'a path is relative to this file: write "../state", or an absolute one';
    report.error(stateNode, "state_dir is inside the policies folder, where every change is a reload", hint);
  }

  const { trustedProxies, secrets = [options.fallbackSecret ?? crypto.randomUUID()] } = gateway;
  const surroundings = { trustedProxies, secrets, secretIsRandom: !gateway.secrets, pluginsDir };
  const levels = new Levels(new PolicyBuilder(surroundings, report));
  const gatewayPolicies = await levels.gateway(gatewayNode);
  const router = new Router(unroutedScope(gatewayPolicies));
  const upstreams = new Upstreams(files, report, gateway.settings);

  const sites = [];
  for (const root of documents) {
    const site = await readEndpoint(root, { policiesDir, report, levels, gatewayPolicies, upstreams, router });
    if (site) sites.push(site);
  }
  // This is also what keeps a folder that is empty for a moment from wiping a running gateway.
  if (sites.length === 0 && !report.failed) {
    const hint = 'add a file such as app.toml with the line upstream = "http://127.0.0.1:3000"';
    report.error(files.show(policiesDir), "there is no endpoint in this folder", hint);
  }
  if (report.failed) return undefined;
  const apis = sites.flatMap((site) => site.apis);
  checkExpectations(apis, router, levels.builder);
  return {
    dir: path.resolve(options.dir),
    gateway: gateway.settings,
    gatewayKeys: gateway.keys,
    endpoints: sites.map(({ endpoint }) => endpoint),
    apis,
    router,
    trustedProxies,
    redact: report.secrets.redactor(),
  };
}

/** Loads everything, plugins too, and binds nothing. Bad input never makes it throw. */
export async function loadConfig(options: LoadOptions): Promise<Loaded> {
  const files = new Files(options.dir, options.replay, options.overlay);
  const report = new Report(files);
  const snapshot = await assemble(options, files, report);
  return { snapshot, diagnostics: report.diagnostics(), record: files.record };
}
