/** Text that stands for itself in a regex. `RegExp.escape` would make a path hard to read. */
export function escapeRegex(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
}
