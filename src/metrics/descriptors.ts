import fs from "node:fs";
import { DESCRIPTOR_LIMIT } from "../runtime/descriptors.ts";

const IS_LINUX = process.platform === "linux";

/** How many files and sockets the process has open, and may have. Each is undefined where the system does not say. */
export function readDescriptors(): { open: number | undefined; limit: number | undefined } {
  return { open: countOpen(), limit: IS_LINUX ? DESCRIPTOR_LIMIT : undefined };
}

function countOpen(): number | undefined {
  try {
    const folder = IS_LINUX ? "/proc/self/fd" : "/dev/fd";
    // Since Linux 6.2 the folder's size is the count, which takes no descriptor and no walk.
    return (IS_LINUX && fs.statSync(folder).size) || fs.readdirSync(folder).length - 1;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EMFILE" ? DESCRIPTOR_LIMIT : undefined;
  }
}
