import { randomBytes } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { TomlDocument } from "../config/edit/document.ts";
import type { Table } from "../config/edit/values.ts";
import { startEcho } from "../demo/echo.ts";
import { EXAMPLE, EXAMPLE_SERVICES } from "../demo/example.ts";
import { tour } from "../demo/tour.ts";
import { showAddress } from "../net/listen.ts";
import { serve } from "../server/serve.ts";
import { defineCommand, useColor } from "./command.ts";

const HOST = "127.0.0.1";

/** The usual port if it is free, and otherwise one of the system's choosing. */
function addressNear(port: number): string {
  try {
    Bun.listen({ hostname: HOST, port, exclusive: true, socket: { data() {} } }).stop(true);
    return `${HOST}:${port}`;
  } catch {
    return `${HOST}:0`;
  }
}

function writeExample(dir: string, echoAddress: string): void {
  for (const [name, text] of Object.entries(EXAMPLE)) {
    fs.mkdirSync(path.dirname(path.join(dir, name)), { recursive: true });
    fs.writeFileSync(path.join(dir, name), text.replace(EXAMPLE_SERVICES, echoAddress));
  }
}

function turnEditingOn(dir: string, token: string): void {
  const file = path.join(dir, "policies/gateway.toml");
  const document = new TomlDocument(fs.readFileSync(file));
  const gateway = { ...(document.value.gateway as Table), admin_edit: true, admin_token: token };
  fs.writeFileSync(file, document.meaning({ ...document.value, gateway }).bytes);
}

function welcome(dir: string, url: string, admin: string, token: string): string {
  const dim = (text: string): string => (useColor(process.stdout) ? `\x1b[2m${text}\x1b[0m` : text);
  const stops = tour(url, admin, token).map(
    ({ topic, outcome, command }) => `${dim(`# ${topic}: ${outcome}`)}\n${command}\n`,
  );
  return `
Try these in another terminal:

${stops.join("\n")}
Gateway:   ${url}
Dashboard: ${admin}/#/?token=${token} (this link signs you in, and editing is on)
Policies:  ${path.join(dir, "policies")} (a copy; edits apply at once)

The access log follows. Ctrl-C stops the demo and removes the copy.
`;
}

export const command = defineCommand({
  summary: "Run the example gateway before an echo service, and print requests to try",
  flags: {},
  details: "It listens on loopback only: on ports 8080 and 9901, or on free ones if those are taken.",
  async run() {
    const dir = fs.mkdtempSync(path.join(os.tmpdir(), "sluice-demo-"));
    process.once("exit", () => fs.rmSync(dir, { recursive: true, force: true }));
    const echo = startEcho();
    writeExample(dir, `${HOST}:${echo.port}`);
    const token = randomBytes(16).toString("hex");
    turnEditingOn(dir, token);
    // To a gateway, SIGHUP means reload. The demo's terminal closing must end it.
    process.once("SIGHUP", () => process.exit(0));
    return serve({
      dir,
      overrides: { listen: addressNear(8080), admin: addressNear(9901), workers: 1 },
      onReady({ plain: [gateway], admin }) {
        if (!gateway || !admin) return;
        process.stdout.write(welcome(dir, `http://${showAddress(gateway)}`, `http://${showAddress(admin)}`, token));
      },
    });
  },
});
