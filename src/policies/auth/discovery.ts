/** OpenID Connect Discovery 1.0 §4: from an issuer to the URL of its keys. */

export function configurationUrl(issuer: string): string {
  return `${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`;
}

/** Throws if the document is not one to take keys from. */
export function jwksUrlIn(document: string, issuer: string): string {
  const { issuer: claimed, jwks_uri: url } = JSON.parse(document) ?? {};
  if (claimed !== issuer) {
    throw new Error(
      `the provider calls itself ${JSON.stringify(claimed)?.slice(0, 200)}, and issuer must be exactly that`,
    );
  }
  const protocol = typeof url === "string" ? URL.parse(url)?.protocol : undefined;
  if (protocol === "https:" || (protocol === "http:" && issuer.startsWith("http:"))) return url;
  throw new Error("the provider's jwks_uri is not an https:// URL");
}
