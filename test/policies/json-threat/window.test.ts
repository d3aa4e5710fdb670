import { expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { BITMAP, classifyByteByByte, closeWindow, WINDOW } from "../../../src/policies/json-threat/window.ts";
import { ROOT } from "../../support/gateway.ts";

test("the vector classifier and its fallback agree on every byte", () => {
  WINDOW.set(Array.from({ length: 512 }, (_, i) => (i * 7) & 255));
  closeWindow(511);
  const bitmap = WINDOW.slice(BITMAP, BITMAP + 64);
  WINDOW.fill(0, BITMAP);
  classifyByteByByte(511, BITMAP);
  expect(WINDOW.slice(BITMAP, BITMAP + 64)).toEqual(bitmap);
});

test("classify.wasm is what classify.wat assembles to", async () => {
  const { default: binaryen } = await import("binaryen");
  const file = (extension) => path.join(ROOT, `src/policies/json-threat/classify.${extension}`);
  const assembled = binaryen.parseText(fs.readFileSync(file("wat"), "utf8")).emitBinary();
  expect(Buffer.from(assembled)).toEqual(fs.readFileSync(file("wasm")));
});
