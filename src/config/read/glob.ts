import fs from "node:fs";
import path from "node:path";

const MAX_MATCHES = 10_000;

function matchesIn(folder: string, segment: string): string[] {
  const literal = path.join(folder, segment);
  // The pattern starts with the policy file's folder, whose own name may have a bracket in it.
  if (!/[*?[]/.test(segment) || fs.existsSync(literal)) return [literal];
  const glob = new Bun.Glob(segment.replace(/^!|[{}]/g, "\\$&"));
  try {
    const names = fs.readdirSync(folder).filter((name) => !name.startsWith(".") && glob.match(name));
    return names.map((name) => path.join(folder, name));
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes((error as NodeJS.ErrnoException).code ?? "")) return [];
    throw error;
  }
}

/** A symlink that leads nowhere counts, so that reading it fails rather than its contents going missing. */
function isFile(file: string): boolean {
  try {
    return !fs.statSync(file).isDirectory();
  } catch {
    return (
      fs.existsSync(path.dirname(file)) &&
      fs.statSync(path.dirname(file)).isDirectory() &&
      fs.lstatSync(file, { throwIfNoEntry: false }) !== undefined
    );
  }
}

/** The files that an absolute pattern matches, in name order. As in glob(3), `*`, `?` and `[…]` stay within a segment. */
export function expandGlob(pattern: string): string[] {
  const { root } = path.parse(pattern);
  let found = [root];
  for (const segment of pattern.slice(root.length).split(path.sep)) {
    found = found.flatMap((folder) => matchesIn(folder, segment));
    if (found.length > MAX_MATCHES) throw new Error(`it matches over ${MAX_MATCHES} names`);
  }
  return found.filter(isFile).sort();
}
