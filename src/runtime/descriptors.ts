/** The process's file descriptors. */
import { readFileSync } from "node:fs";

/** Where the system does not say. It is the most that macOS gives a process by default. */
const ASSUMED_LIMIT = 10_240;

function readLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1] ?? ASSUMED_LIMIT);
  } catch {
    return ASSUMED_LIMIT;
  }
}

export const DESCRIPTOR_LIMIT = readLimit();

/** The rest is kept for the admin listener, the logs and the files of a reload. */
export const USABLE_DESCRIPTORS = DESCRIPTOR_LIMIT - Math.min(96, DESCRIPTOR_LIMIT >> 2);

/** The system gives out the lowest free number, so a high one says that all below it are taken. */
export function isReserved(descriptor: number): boolean {
  return descriptor >= USABLE_DESCRIPTORS && process.platform === "linux";
}
