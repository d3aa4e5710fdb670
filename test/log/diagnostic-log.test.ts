import { expect, test } from "bun:test";
import { DiagnosticLog } from "../../src/log/diagnostic-log.ts";

function logged(style, message, fields) {
  let line = "";
  const log = new DiagnosticLog(style, (text) => (line = text));
  log.redact = (text) => text.replaceAll("hunter2", "***");
  log.warn(message, fields);
  return line.replace(/\d{4}-[\d-]+T[\d:.]+Z/, "T");
}

test.each([
  ["json", "up", { n: 1, on: true, gone: undefined }, '{"time":"T","level":"warn","message":"up","n":1,"on":true}\n'],
  ["json", "up", { level: "x", n: Number.NaN }, '{"time":"T","level":"warn","message":"up","level_":"x","n":null}\n'],
  ["json", "a\nhunter2", { 'k"': "hunter2" }, '{"time":"T","level":"warn","message":"a\\n***","k\\"":"***"}\n'],
  ["text", "up", { url: "http://a:1", why: "two words" }, 'T WARN  up url=http://a:1 why="two words"\n'],
  ["text", "\x1b[2J\n", { said: "\x9b\n" }, 'T WARN  \\u001b[2J\\u000a said="\\u009b\\n"\n'],
  ["color", "up", {}, "T \x1b[33mWARN \x1b[0m up\n"],
])("%s: %j with %j", (style, message, fields, line) => expect(logged(style, message, fields)).toBe(line));

test("a huge message is cut, but not through a secret", () => {
  const { message } = JSON.parse(logged("json", `${"x".repeat(16 * 1024 - 4)}hunter2${"y".repeat(1e6)}`));
  expect(message.slice(-6)).toBe("x***y…");
});
