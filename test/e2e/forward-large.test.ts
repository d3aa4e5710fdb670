import { expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { folder, startGateway } from "../support/gateway.ts";
import { freePort, HOST, request, until } from "../support/http.ts";
import { findTool } from "../support/tools.ts";

const [nginx, curl] = [findTool("nginx"), findTool("curl")];
const MiB = 1 << 20;
const SIZE = 1024 * MiB;

async function checksum(file) {
  const hasher = new Bun.CryptoHasher("sha256");
  for await (const chunk of Bun.file(file).stream()) hasher.update(chunk);
  return hasher.digest("hex");
}

function writeRandomFile(file) {
  const block = crypto.getRandomValues(Buffer.alloc(MiB));
  const descriptor = fs.openSync(file, "w");
  for (let i = 0; i < SIZE / MiB; i++) fs.writeSync(descriptor, block, 0, block.writeUInt32BE(i, MiB - 4));
  fs.closeSync(descriptor);
}

const memory = (pid, field) =>
  Number(fs.readFileSync(`/proc/${pid}/status`, "utf8").match(`${field}:\\s*(\\d+)`)[1]) / 1024;

test.skipIf(!nginx || !curl || process.platform !== "linux").each([true, false])(
  "curl moves 1 GiB to and from nginx in flat memory, with buffering = %p",
  async (buffering) => {
    const port = await freePort();
    const temp = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
      .map((kind) => `${kind}_temp_path temp;`)
      .join(" ");
    using home = folder({
      "site/index.html": "up",
      "nginx.conf": `daemon off; master_process off; pid nginx.pid; events {}
        http { access_log off; client_max_body_size 0; ${temp} server { listen ${HOST}:${port}; root site; dav_methods PUT; } }`,
    });
    await using _nginx = Bun.spawn([nginx, "-p", home.dir, "-e", "stderr", "-c", "nginx.conf"]);
    await until(() => request(port, "/").catch(() => false));
    await using gateway = await startGateway({
      upstream: `http://${HOST}:${port}`,
      toml: `[forward]\nmax_body = 0\nrequest_buffering = ${buffering}\nresponse_buffering = ${buffering}`,
    });
    const [file, stored] = [path.join(home.dir, "file"), path.join(home.dir, "site/file")];
    const transfer = (...flags) => Bun.$`${curl} -fsS --noproxy "*" ${flags} ${gateway.url}/file`;
    writeRandomFile(file);
    const expected = await checksum(file);
    expect((await gateway.send("/")).text).toBe("up");
    const before = memory(gateway.child.pid, "VmRSS");

    await transfer("-T", file);
    expect(await checksum(stored)).toBe(expected);
    fs.rmSync(file);
    await transfer("-o", file);
    expect(await checksum(file)).toBe(expected);
    fs.truncateSync(file, 700 * MiB + 1);
    await transfer("-C", "-", "-o", file);
    expect(await checksum(file)).toBe(expected);

    expect((await gateway.accessLog(4)).map((entry) => entry.status)).toEqual([200, 201, 200, 206]);
    const growth = memory(gateway.child.pid, "VmHWM") - before;
    console.log(`The gateway's memory peaked ${growth.toFixed(0)} MiB above its start.`);
    expect(growth).toBeLessThan(64);
  },
  300_000,
);
