/** A token's claims, by the names that operators write. */

/** `realm_access.roles` is a path, but a name may also hold dots itself, as `https://example.com/roles` does. */
export function claimAt(claims: unknown, name: string): unknown {
  if (typeof claims !== "object" || claims === null || Array.isArray(claims)) return undefined;
  const table = claims as Readonly<Record<string, unknown>>;
  if (Object.hasOwn(table, name)) return table[name];
  for (let dot = name.indexOf("."); dot !== -1; dot = name.indexOf(".", dot + 1)) {
    const outer = name.slice(0, dot);
    const found = Object.hasOwn(table, outer) ? claimAt(table[outer], name.slice(dot + 1)) : undefined;
    if (found !== undefined) return found;
  }
  return undefined;
}
