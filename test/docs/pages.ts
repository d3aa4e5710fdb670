import fs from "node:fs";
import path from "node:path";
import { pages } from "../../scripts/docs.ts";
import { ROOT } from "../support/gateway.ts";

const FENCE = /^( *)```(\w*)\n(.*?)^\1```$/gms;

/** Each page's text, its text outside code blocks, and those blocks. */
export const PAGES = pages().map((name) => {
  const text = fs.readFileSync(path.join(ROOT, name), "utf8");
  const blocks = [...text.matchAll(FENCE)].map(({ 2: language, 3: code, index }) => {
    return { language, code, line: text.slice(0, index).split("\n").length };
  });
  return { name, text, prose: text.replace(FENCE, ""), blocks };
});
