const AUTHORITY = /^(?:([a-z0-9_-]+(?:\.[a-z0-9_-]+)*)\.?|(\[[0-9a-f:.]+\]))(?::\d{0,5})?$/;
const LONGEST_AUTHORITY = 261;

/** A `Host` value in the form that routing compares, or undefined if it is not a host. */
export function canonicalHost(authority: string): string | undefined {
  if (authority.length > LONGEST_AUTHORITY) return undefined;
  const [, name, address] = AUTHORITY.exec(authority.toLowerCase()) ?? [];
  return address === undefined ? name : URL.parse(`http://${address}`)?.hostname;
}
