import { lookup } from "node:dns/promises";

/** Gives a name's IP addresses. */
export type Resolver = (hostname: string) => Promise<readonly string[]>;

/** Asks the system each time, whereas Bun's own connections keep an answer for 30 s. */
export const resolveName: Resolver = async (hostname) =>
  (await lookup(hostname, { all: true })).map(({ address }) => address);
