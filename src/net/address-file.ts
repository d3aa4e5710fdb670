import { type AddressRange, parseRange } from "./address.ts";
import { AddressSet } from "./address-set.ts";

/** One bad line is usually a whole file in another format. */
const MOST_PROBLEMS = 10;

export interface AddressFile {
  readonly set: AddressSet;
  readonly problems: readonly { readonly message: string; readonly offset: number }[];
}

/** A text with one address or range a line, and `#` comments. */
export function parseAddressFile(text: string): AddressFile {
  const ranges: AddressRange[] = [];
  const problems: { message: string; offset: number }[] = [];
  let start = 0;
  for (const line of text.split("\n")) {
    const entry = (line.split("#", 1)[0] as string).trim();
    try {
      if (/[\s,;]/.test(entry)) throw new Error("a line holds one address or range, and a comment starts with #");
      if (entry !== "") ranges.push(parseRange(entry));
    } catch (error) {
      const count = problems.push({ message: (error as Error).message, offset: start + line.indexOf(entry) });
      if (count === MOST_PROBLEMS) break;
    }
    start += line.length + 1;
  }
  return { set: new AddressSet(ranges), problems };
}
