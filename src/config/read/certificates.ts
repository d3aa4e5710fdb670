/** PEM files, checked at load so that a bad one never replaces a working one. Failures are Errors fit to show. */
import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import type { Certificate } from "../snapshot.ts";
import type { Files } from "./files.ts";

const BEGIN = "-----BEGIN CERTIFICATE-----";

function readPem(files: Files, file: string): string {
  // The usual "cannot read" would quote the text, which may be a private key.
  if (file.includes("-----BEGIN"))
    throw new Error("this is PEM text: put it in a file, and write the file's path here");
  return files.text(file);
}

/** A file of one or more certificates, and the first of them. */
export function readChain(files: Files, file: string): { pem: string; first: X509Certificate } {
  const pem = readPem(files, file);
  const blocks = pem.split(BEGIN).slice(1);
  const [first] = blocks.map((block, index) => {
    try {
      return new X509Certificate(BEGIN + block);
    } catch {
      throw new Error(`certificate ${index + 1} in ${files.show(file)} is damaged or cut short: export it again`);
    }
  });
  if (!first) throw new Error(`${files.show(file)} holds no certificate: name a PEM file, which has a line ${BEGIN}`);
  return { pem, first };
}

function readKey(files: Files, file: string): { pem: string; key: KeyObject } {
  const pem = readPem(files, file);
  if (/^(?:-----BEGIN |Proc-Type: 4,)ENCRYPTED/m.test(pem)) {
    throw new Error(`${files.show(file)} has a passphrase: remove it with "openssl pkey"`);
  }
  try {
    return { pem, key: createPrivateKey(pem) };
  } catch {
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
  const { pem, key } = readKey(files, paths.key);
  if (!first.checkPrivateKey(key)) {
    const advice = "name its own key, and put the server's certificate first in a chain";
    throw new Error(`${files.show(paths.key)} is not the key of ${files.show(paths.cert)}: ${advice}`);
  }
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
