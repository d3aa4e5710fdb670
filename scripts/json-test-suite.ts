/**
 * Checks the JSON scanner against JSONTestSuite (https://github.com/nst/JSONTestSuite), whole and a byte at a time.
 * Usage: bun scripts/json-test-suite.ts FOLDER
 */
import fs from "node:fs";
import path from "node:path";
import { type Limits, NO_LIMIT } from "../src/policies/json-threat/scanner.ts";
import { TextScanner } from "../src/policies/json-threat/text.ts";

const NO_LIMITS: Limits = {
  containerDepth: NO_LIMIT,
  arrayElementCount: NO_LIMIT,
  objectEntryCount: NO_LIMIT,
  objectEntryNameLength: NO_LIMIT,
  stringValueLength: NO_LIMIT,
  uniqueNames: false,
};

function verdict(bytes: Uint8Array, step: number): string {
  const scanner = new TextScanner(NO_LIMITS, "utf-8");
  for (let i = 0; i < bytes.length; i += step) {
    const violation = scanner.write(bytes.subarray(i, i + step), i + step >= bytes.length);
    if (violation) return violation.reason;
  }
  return "accepted";
}

const folder = process.argv[2];
if (folder === undefined) {
  console.error("Usage: bun scripts/json-test-suite.ts FOLDER");
  process.exit(2);
}

const files = [...new Bun.Glob("**/[yn]_*.json").scanSync({ cwd: folder, absolute: true })].sort();
let wrong = 0;
for (const file of files) {
  const name = path.basename(file);
  const bytes = fs.readFileSync(file);
  const [whole, split] = [verdict(bytes, bytes.length), verdict(bytes, 1)];
  // The suite refuses an empty document; a gateway lets a request without a body pass.
  const valid = name.startsWith("y_") || bytes.length === 0;
  if (whole === split && (whole === "accepted") === valid) continue;
  console.error(`${name}: ${whole}; a byte at a time: ${split}`);
  wrong++;
}
console.log(`${files.length - wrong} of ${files.length} files have the right verdict`);
process.exit(wrong > 0 || files.length === 0 ? 1 : 0);
