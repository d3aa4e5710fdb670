import { expect } from "bun:test";
import { formatDiagnostics } from "../../src/config/diagnostics/diagnostics.ts";
import { loadConfig } from "../../src/config/load.ts";
import { folder } from "../support/gateway.ts";

export const UPSTREAM = 'upstream = "http://127.0.0.1:3000"\n';

/**
 * Loads a folder of files, or one text as policies/a.toml, with `env` set meanwhile. `problems` has each diagnostic as
 * `file:line:column: message`, without the folder, and `printed` has what an operator sees.
 */
export async function load(files, { env = {}, ...options } = {}) {
  const isOneFile = typeof files === "string" || files instanceof Uint8Array;
  using home = folder(isOneFile ? { "policies/a.toml": files } : files);
  Object.assign(process.env, env);
  try {
    return { dir: home.dir, ...describeLoad(await loadConfig({ dir: home.dir, ...options })) };
  } finally {
    for (const name of Object.keys(env)) delete process.env[name];
  }
}

export function describeLoad(loaded) {
  const problems = loaded.diagnostics.map(({ file, line, column, message }) => {
    return `${[file.replace(/^policies\//, ""), line, column].filter(Boolean).join(":")}: ${message}`;
  });
  return { ...loaded, problems, printed: formatDiagnostics(loaded.diagnostics) };
}

/** The snapshot of files that load without even a warning. */
export async function loadClean(files, options) {
  const { snapshot, printed } = await load(files, options);
  expect(printed).toBe("");
  return snapshot;
}

/** The tables of one policy that an API runs under. */
export function applied(api, key) {
  return api.policies.filter(({ policy }) => policy.key === key);
}
