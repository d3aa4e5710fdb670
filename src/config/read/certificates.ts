/** PEM files, checked at load so that a bad one never replaces a working one. Failures are Errors fit to show. */
import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { createSecureContext, type SecureContextOptions } from "node:tls";
import type { Certificate } from "../snapshot.ts";
import type { Files } from "./files.ts";

const BEGIN = "-----BEGIN CERTIFICATE-----";
const END = "-----END CERTIFICATE-----";

function readPem(files: Files, file: string): string {
  // The usual "cannot read" would quote the text, which may be a private key.
  if (file.includes("-----BEGIN"))
    throw new Error("this is PEM text: put it in a file, and write the file's path here");
  return files.text(file);
}

/**
 * The certificates in a file, each written out afresh. A TLS library is stricter than the parser of one certificate:
 * it fails on a chain that was joined without a line end, or skips the rest of it.
 */
function readChain(files: Files, file: string): { pem: string; first: X509Certificate } {
  const blocks = readPem(files, file).split(BEGIN).slice(1);
  const chain = blocks.map((block, index) => {
    try {
      if (!block.includes(END)) throw new Error("it has no end");
      return new X509Certificate(Buffer.from(block.slice(0, block.indexOf(END)), "base64"));
    } catch {
      throw new Error(`certificate ${index + 1} in ${files.show(file)} is damaged or cut short: export it again`);
    }
  });
  const [first] = chain;
  if (!first) throw new Error(`${files.show(file)} holds no certificate: name a PEM file, which has a line ${BEGIN}`);
  return { pem: chain.map((certificate) => certificate.toString()).join(""), first };
}

/** Whatever TLS would refuse after a swap is refused now, from the very same text. */
function tryContext(options: SecureContextOptions, shown: string): void {
  try {
    createSecureContext(options);
  } catch (error) {
    throw new Error(`TLS cannot use ${shown}: ${(error as Error).message}`);
  }
}

/** A file of CA certificates, as PEM text. */
export function readAuthorities(files: Files, file: string): string {
  const { pem } = readChain(files, file);
  tryContext({ ca: pem }, files.show(file));
  return pem;
}

function readKey(files: Files, file: string): KeyObject {
  const pem = readPem(files, file);
  if (/^(?:-----BEGIN |Proc-Type: 4,)ENCRYPTED/m.test(pem)) {
    throw new Error(`${files.show(file)} has a passphrase: remove it with "openssl pkey"`);
  }
  try {
    // The key may share its file with certificates, and follow one without a line end.
    return createPrivateKey(pem.replaceAll("----------", "-----\n-----"));
  } catch {
    if (pem.includes("PRIVATE KEY-----")) {
      throw new Error(`the key in ${files.show(file)} is damaged, or not RSA, ECDSA on a NIST curve or Ed25519`);
    }
    throw new Error(`${files.show(file)} holds no private key: name a PEM file, which has a line BEGIN PRIVATE KEY`);
  }
}

/** RFC 9525 section 2: only subjectAltName names a server. */
function dnsNames({ subjectAltName = "" }: X509Certificate): string[] {
  const names = subjectAltName.split(", ").filter((name) => name.startsWith("DNS:"));
  return names.map((name) => name.slice("DNS:".length).toLowerCase());
}

export function readCertificate(files: Files, paths: { cert: string; key: string }): Certificate {
  const { pem: cert, first } = readChain(files, paths.cert);
  const key = readKey(files, paths.key);
  if (!first.checkPrivateKey(key)) {
    const advice = "name its own key, and put the server's certificate first in a chain";
    throw new Error(`${files.show(paths.key)} is not the key of ${files.show(paths.cert)}: ${advice}`);
  }
  const pem = key.export({ type: "pkcs8", format: "pem" }).toString();
  tryContext({ cert, key: pem }, files.show(paths.cert));
  return {
    cert,
    key: pem,
    names: dnsNames(first),
    validFrom: Date.parse(first.validFrom),
    expires: Date.parse(first.validTo),
    keyType: key.asymmetricKeyType ?? "unknown",
    file: files.show(paths.cert),
  };
}
