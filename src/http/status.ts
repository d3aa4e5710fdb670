let reasons: Readonly<Record<number, string | undefined>> | undefined;

/** A status's standard reason phrase, or "" if it has none. `node:http` is large, so it is loaded at first need. */
export function reasonOf(status: number): string {
  reasons ??= process.getBuiltinModule("node:http").STATUS_CODES;
  return reasons?.[status] ?? "";
}
