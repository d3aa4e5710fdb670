import { type HeaderList, listMembers } from "./headers.ts";

/** Tells caches that the reply depends on the request's header `name`. */
export function varyOn(headers: HeaderList, name: string): void {
  const present = headers.get("vary");
  if (present === undefined) headers.push("vary", "Vary", name);
  else if (!listMembers(present).some((member) => member === "*" || member === name.toLowerCase())) {
    headers.replace("vary", "Vary", present === "" ? name : `${present}, ${name}`);
  }
}
