import fs from "node:fs";

/** How many files and sockets the process has open, and may have. Each is undefined where the system does not say. */
export function readDescriptors(): { open: number | undefined; limit: number | undefined } {
  return { open: quietly(countOpen), limit: knownLimit() };
}

function countOpen(): number {
  const folder = process.platform === "linux" ? "/proc/self/fd" : "/dev/fd";
  // Since Linux 6.2 the folder's size is the count, which takes no descriptor and no walk.
  const size = process.platform === "linux" ? fs.statSync(folder).size : 0;
  return size > 0 ? size : fs.readdirSync(folder).length - 1;
}

let limit: number | undefined;

/** Reading it takes a descriptor, so the last answer stands in when there is none to spare. */
function knownLimit(): number | undefined {
  const soft = quietly(() => /^Max open files +(\d+)/m.exec(fs.readFileSync("/proc/self/limits", "utf8"))?.[1]);
  if (soft !== undefined) limit = Number(soft);
  return limit;
}

function quietly<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
