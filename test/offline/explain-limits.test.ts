// What an explanation must not show, and what it cannot know.
import { describe, expect, test } from "bun:test";
import { explain } from "../../src/offline/explain.ts";
import { formatExplanation } from "../../src/offline/format-explanation.ts";
import { loadEndpoint } from "./support.ts";

async function explained(toml, script, request = {}) {
  const { snapshot } = await loadEndpoint(toml, { "plugins/a.js": script });
  return explain(snapshot, { method: "GET", url: "/", headers: [], ...request });
}

const PLUGIN = '[[plugin]]\nscript = "a.js"\ncpu = "10s"\nallow.net = "127.0.0.1:3001"';

describe("a credential that a stage sets is masked", () => {
  test.each([
    ["Authorization", "Bearer hush", "Bearer ***"],
    ["X-Forwarded-Authorization", "hush hush", "***"],
    ["X-Api-Key", "hush", "***"],
    ["x-internal-token", "hush", "***"],
    ["Cookie", "mine=1; theirs=hush; gone=", "mine=1; theirs=***; gone="],
    ["Set-Cookie", "sid=hush==; Path=/", "sid=***; Path=/"],
    ["Set-Cookie", "sid=; Max-Age=0", "sid=; Max-Age=0"],
    ["X-Token", "what the asker sent", "what the asker sent"],
    ["X-Monkey", "plain", "plain"],
  ])("%s: %s", async (name, value, shown) => {
    const script = `const set = ({ headers }) => headers.set("${name}", "${value}");
      export { set as onRequest, set as onResponse };`;
    const headers = [
      ["Cookie", "mine=1"],
      ["Authorization", "what the asker sent"],
    ];
    const result = await explained(PLUGIN, script, { headers });
    expect(result.upstream.headers).toContainEqual([name, shown]);
    expect(result.response.headers).toContainEqual([name, shown]);
    expect(result.stages.at(-1).changes).toEqual([`+ ${name}: ${shown}`]);
    expect(JSON.stringify(result)).not.toContain("hush");
  });

  test("also by a snippet", async () => {
    const result = await explained(`[nginx]\ndirectives = 'proxy_set_header Authorization "Basic hush";'`, "");
    expect(result.upstream.headers).toContainEqual(["Authorization", "Basic ***"]);
    expect(JSON.stringify(result)).not.toContain("hush");
  });
});

describe("a stage that needs the network", () => {
  const ASK = 'fetch("http://127.0.0.1:3001/ask")';
  const token = [["authorization", `Bearer ${btoa('{"alg":"RS256"}')}.e30.AAAA`]];
  test.each([
    ["a plugin", PLUGIN, `await ${ASK}`, "plugin a.js needs an answer to GET http://127.0.0.1:3001/ask"],
    ["a plugin that catches", PLUGIN, `await ${ASK}.catch(() => {})`, "plugin a.js needs an answer"],
    ["a JWKS", '[auth]\njwt.jwks_url = "http://127.0.0.1:3001/keys"', "", "auth needs an answer to GET"],
  ])("leaves the outcome open: %s", async (_, toml, code, why) => {
    const result = await explained(toml, `export async function onRequest() { ${code} }`, { headers: token });
    expect(result.undecided).toContain(why);
    expect(result.stages.at(-1)).toMatchObject({ verdict: "undecided", fault: null });
    const text = formatExplanation(result, (words) => words);
    expect(text).toContain("cannot tell offline");
    expect(text).not.toMatch(/refuse|The client receives/);
  });

  test.each([
    ["in a dry run", `${PLUGIN}\ndry_run = true`, `return ${ASK}`],
    ["without waiting for it", PLUGIN, `${ASK}.catch(() => {})`],
  ])("decides nothing %s", async (_, toml, code) => {
    const result = await explained(toml, `export function onRequest() { ${code} }`);
    expect([result.undecided, result.response.status]).toEqual([null, 200]);
  });
});

test("any method that is a token can be explained", async () => {
  expect((await explained("", "", { method: "version-control" })).upstream.method).toBe("VERSION-CONTROL");
});
