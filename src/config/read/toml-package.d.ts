// The two halves of the `toml` package. Its entry point joins them and drops the positions.

declare module "toml/lib/parser.js" {
  export type ParsedValue = { offset: number } & (
    | { type: "String" | "LocalDateTime" | "LocalDate" | "LocalTime"; value: string }
    | { type: "Integer"; value: bigint }
    | { type: "Float"; value: number }
    | { type: "Boolean"; value: boolean }
    | { type: "Date"; raw: string; tz: string }
    | { type: "Array"; value: ParsedValue[] }
    | { type: "InlineTable"; value: Assignment[] }
  );

  export interface Assignment {
    type: "Assign" | "InlineTableValue";
    key: string[];
    value: ParsedValue;
    offset: number;
  }

  export type Statement = Assignment | { type: "ObjectPath" | "ArrayPath"; value: string[]; offset: number };

  export function parse(text: string, options: { maxDepth: number }): Statement[];
}

declare module "toml/lib/compiler.js" {
  import type { Statement } from "toml/lib/parser.js";

  export function compile(statements: Statement[], text: string): unknown;
}
