import { expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { openFile } from "../../src/log/destination.ts";
import { LineWriter } from "../../src/log/line-writer.ts";
import { MAX_BACKLOG } from "../../src/log/output.ts";
import { createRelayMemory, receiveLines, relaySink } from "../../src/log/relay.ts";
import { folder } from "../support/gateway.ts";
import { until } from "../support/http.ts";

function slowWriter() {
  const writes = [];
  const losses = [];
  const write = (text) => new Promise((resolve, reject) => writes.push({ text, resolve, reject }));
  return { writes, losses, writer: new LineWriter({ write }, (...loss) => losses.push(loss)) };
}

test("lines that arrive during a write go out together in the next, up to the limit", async () => {
  const { writer, writes } = slowWriter();
  expect(["a\n", "b\n", "c\n", "d\n"].map((line) => writer.write(line, 1, 6))).toEqual([true, true, true, false]);
  writes[0].resolve();
  await until(() => writes.length === 2);
  writes[1].resolve();
  await writer.idle();
  expect(writes.map(({ text }) => text)).toEqual(["a\n", "b\nc\n"]);
  expect(writer.backlog).toBe(0);
});

test("a failed write is counted, and the next is tried", async () => {
  const { writer, writes, losses } = slowWriter();
  writer.write("a\nb\n", 2, 100);
  writer.write("c\n", 1, 100);
  writes[0].reject(new Error("the disk is full"));
  await until(() => writes.length === 2);
  expect(losses).toEqual([[2, "the disk is full"]]);
  expect(writes[1].text).toBe("c\n");
});

test.skipIf(process.platform === "win32")("a replaced writer lets go of a pipe whose reader has stopped", async () => {
  using home = folder();
  const pipe = path.join(home.dir, "pipe");
  execFileSync("mkfifo", [pipe]);
  const reader = fs.openSync(pipe, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  let lost = 0;
  const writer = new LineWriter(openFile(pipe), (lines) => (lost += lines));
  for (const _ of [1, 2]) writer.write(`${"x".repeat(2e6)}\n`, 1, MAX_BACKLOG.access);
  await writer.close(1);
  fs.closeSync(reader);
  expect([lost, writer.backlog]).toEqual([2, 0]);
});

test("a worker drops and counts lines while the main thread is too busy to take them", () => {
  const memory = createRelayMemory();
  const messages = [];
  const sink = relaySink(memory, (message) => messages.push(message));
  const batch = "x".repeat(MAX_BACKLOG.access / 2);
  for (let i = 0; i < 5; i++) sink.write("access", batch, 10);
  sink.write("diagnostic", "still heard\n", 1);
  expect(messages.map(({ name }) => name)).toEqual(["access", "access", "diagnostic"]);

  const losses = [];
  const output = { write() {}, lost: (name, lines) => losses.push([name, lines]) };
  for (const message of messages.splice(0)) receiveLines(memory, message, output);
  expect(losses).toEqual([["access", 30]]);
  sink.write("access", batch, 10);
  expect(messages).toHaveLength(1);
});
