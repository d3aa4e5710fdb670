/** JSON, with the line of each mistake. */
import { printParseErrorCode, visit } from "jsonc-parser";

const DEEPEST = 64;

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** `JSON.parse` names no line, and keeps the last of a repeated key without a word. */
export function parseJson(text: string, file: string): unknown {
  const fail = (line: number, column: number, message: string): never => {
    throw new Error(`${file}:${line + 1}:${column + 1}: ${message}`);
  };
  /** For each object and list that is open, the lines of its keys. */
  const open: Map<string, number>[] = [];
  const begin = (_offset: number, _length: number, line: number, column: number): undefined => {
    if (open.push(new Map()) > DEEPEST) fail(line, column, `this is nested more than ${DEEPEST} deep`);
  };
  const visitor: Parameters<typeof visit>[1] = {
    onObjectBegin: begin,
    onArrayBegin: begin,
    onObjectEnd: () => open.pop(),
    onArrayEnd: () => open.pop(),
    onObjectProperty(key, _offset, _length, line, column) {
      const first = open.at(-1)?.get(key.toLowerCase());
      if (first) fail(line, column, `the key ${JSON.stringify(key)} is already on line ${first}: keep one of them`);
      open.at(-1)?.set(key.toLowerCase(), line + 1);
    },
    onError(code, _offset, _length, line, column) {
      const words = printParseErrorCode(code).replace(/\B[A-Z]/g, " $&");
      fail(line, column, `this is not valid JSON: ${words.toLowerCase()}`);
    },
  };
  visit(text, visitor, { disallowComments: true });
  return JSON.parse(text);
}
