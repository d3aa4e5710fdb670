/** Shows that reading a head takes linear time, even at one byte a read: `bun bench/micro/heads.ts`. */
import { LineReader } from "../../src/http1/lines.ts";
import { parseRequestHead } from "../../src/http1/request-head.ts";

const SHAPES: Readonly<Record<string, (size: number) => string>> = {
  "a long target": (size) => `GET /${"a".repeat(size)} HTTP/1.1\r\n\r\n`,
  "a long value of blanks": (size) => `GET / HTTP/1.1\r\nA: ${" ".repeat(size)}\r\n\r\n`,
  "many lines": (size) => `GET / HTTP/1.1\r\n${"a:\r\n".repeat(size / 4)}\r\n`,
  "many Connection lines": (size) => `GET / HTTP/1.1\r\n${"Connection: a\r\n".repeat(size / 15)}\r\n`,
};

function nanosPerByte(head: string): number {
  const reads = [...head].map((character) => Buffer.from(character));
  let best = Number.POSITIVE_INFINITY;
  for (let round = 0; round < 20; round++) {
    const lines = new LineReader();
    const start = performance.now();
    let text: string | undefined;
    for (const bytes of reads) text = lines.read(bytes, 0, "section");
    parseRequestHead(text ?? "");
    best = Math.min(best, performance.now() - start);
  }
  return (best * 1e6) / head.length;
}

console.log("| Head | ns a byte at 6 KB | at 60 KB |\n|---|--:|--:|");
for (const [name, make] of Object.entries(SHAPES)) {
  console.log(`| ${name} | ${[6000, 60_000].map((size) => nanosPerByte(make(size)).toFixed(0)).join(" | ")} |`);
}
