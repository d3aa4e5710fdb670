// Files that policies name, changed under a running gateway.
import { expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { startGateway } from "../support/gateway.ts";
import { until } from "../support/http.ts";

const [FIRST, SECOND] = ["first-key-0123456789", "other-key-0123456789"];

test("a secret, an address list and a glob reload, and one that is emptied changes nothing", async () => {
  await using gateway = await startGateway({
    workers: 2,
    env: { STAGE: "prod" },
    toml: `auth.api_keys.acme = "\${file:../key}"
      ip.deny_file = "deny.txt"
      nginx.directives = "add_header X-Stage \${env:STAGE}; include more/*.conf;"`,
    files: { key: `${FIRST}\n`, "policies/deny.txt": "# nobody\n", "policies/more/a.conf": "# nothing\n" },
  });
  const write = (name, text) => fs.writeFileSync(path.join(gateway.dir, name), text);
  const send = (key) => gateway.send("/products/7", { headers: { "x-api-key": key } });
  const answers = (key, status) => until(async () => (await send(key)).status === status, `status ${status}`);
  const logs = (words) => until(() => gateway.stderr().includes(words), words);

  await answers(FIRST, 200);
  expect((await gateway.accessLog())[0].path).toBe("/products/7");

  write("key", "\n");
  await logs("key is empty");
  expect((await send(FIRST)).status).toBe(200);
  write("key", `${SECOND}\n`);
  await answers(FIRST, 401);
  await answers(SECOND, 200);
  await logs("[auth] api_keys changes acme");

  write("policies/more/b.conf", "return 418;");
  await answers(SECOND, 418);

  write("policies/deny.txt", "127.0.0.0/8\n");
  await answers(SECOND, 403);
  write("policies/deny.txt", "");
  await logs("policies/deny.txt is empty");
  expect((await send(SECOND)).status).toBe(403);
  write("policies/deny.txt", "# nobody\n");
  await logs("[ip] deny loses 127.0.0.0/8");
  expect(gateway.stderr()).not.toContain("key-0123456789");
});
