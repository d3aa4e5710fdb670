import { loadConfig } from "../../src/config/load.ts";
import { runTests } from "../../src/offline/run-tests.ts";
import { folder } from "../support/gateway.ts";

/** A gateway folder of one endpoint, whose `toml` starts on line 2. Nothing listens at its upstream. */
export function endpointFolder(toml, files = {}) {
  return folder({
    "policies/gateway.toml": '[gateway]\nsecret = "a secret that signs the tokens in tests"\n',
    "policies/app.toml": `upstream = "http://127.0.0.1:3000"\n${toml}\n`,
    ...files,
  });
}

export async function loadEndpoint(toml, files) {
  using home = endpointFolder(toml, files);
  return await loadConfig({ dir: home.dir });
}

export async function runCases(toml, cases, files) {
  using home = endpointFolder(toml, { "policies/app.test.toml": cases, ...files });
  return await runTests({ dir: home.dir });
}

/** What is wrong in a run: its errors and its cases' failures. */
export async function problemsOf(toml, cases, files) {
  const run = await runCases(toml, cases, files);
  return [
    ...run.diagnostics,
    ...run.cases.flatMap(({ name, failures }) => failures.map((each) => ({ name, ...each }))),
  ];
}
