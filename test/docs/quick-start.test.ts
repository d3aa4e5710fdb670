// Follows the README's "Protect a service" as a new user would, block by block. Only the ports differ.
import { expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { folder, ROOT, SLUICE, writeFiles } from "../support/gateway.ts";
import { freePort, request, startOrigin, until } from "../support/http.ts";
import { findTool } from "../support/tools.ts";
import { PAGES } from "./pages.ts";

const [install, ...steps] = PAGES.find(({ name }) => name === "README.md").blocks;
const commandsOf = ({ code }) =>
  code
    .trim()
    .split("\n")
    .map((line) => line.replace(/\s*#.*/, ""));

test("the README's npm commands exist", () => {
  const { scripts } = JSON.parse(fs.readFileSync(path.join(ROOT, "package.json"), "utf8"));
  const names = commandsOf(install).map((command) => command.split(" ").at(-1));
  expect(names.filter((name) => name in scripts)).toEqual(["start", "test", "build"]);
});

test.skipIf(!findTool("curl"))(
  "the README's quick start ends in a protected service with a tested plugin",
  async () => {
    using home = folder();
    await using origin = await startOrigin();
    await using running = new AsyncDisposableStack();
    const ports = { 3000: origin.port, 8080: await freePort(), 9901: await freePort() };
    const local = (text) => text.replace(/(?<=127\.0\.0\.1:)\d+/g, (port) => ports[port]);
    const printed = {};
    for (const block of steps) {
      if (block.language !== "sh") {
        writeFiles(home.dir, { [/^(?:#|\/\/) (\S+)/.exec(block.code)[1]]: local(block.code) });
        continue;
      }
      for (const command of commandsOf(block)) {
        const [program, ...words] = local(command).split(" ");
        const argv = [...(program === "sluice" ? SLUICE : [program, "--noproxy", "*"]), ...words];
        if (words[0] === "run") {
          const flags = local("--listen 127.0.0.1:8080 --admin 127.0.0.1:9901").split(" ");
          running.use(Bun.spawn([...argv, ...flags], { cwd: home.dir, stderr: "ignore" }));
          await until(async () => (await request(ports[9901], "/readyz").catch(() => ({}))).status === 200);
        } else {
          printed[words[0]] = await Bun.$`${argv}`.cwd(home.dir).text();
        }
      }
    }
    expect(printed.test).toContain("3 passed");
    expect(printed.explain).toContain("hello: world");
    expect(printed["-i"]).toMatch(/^HTTP\/1.1 200.*hello: world/s);
    expect(origin.seen.map(({ headers }) => headers.hello)).toEqual(["world"]);
    const deep = {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: "[".repeat(11) + "]".repeat(11),
    };
    expect((await request(ports[8080], "/", deep)).status).toBe(400);
    expect((await request(ports[9901], "/")).headers["content-type"]).toStartWith("text/html");
  },
);
