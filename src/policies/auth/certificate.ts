/**
 * Client certificates. TLS has shown that the client holds the first one's key; who issued it is checked here, for each
 * request, since one connection may reach APIs that trust different authorities.
 */
import { X509Certificate } from "node:crypto";
import { Fault } from "../../policy/fault.ts";
import type { LoadContext } from "../../policy/policy.ts";
import { admitAs, isConsumerName, type Method, NOT_OFFERED, unauthorized } from "./verdicts.ts";
import { limitsOf } from "./x509.ts";

type Chain = readonly X509Certificate[];

const PEM = /-----BEGIN CERTIFICATE-----([^-]*)(-----END CERTIFICATE-----)?/g;
const CLIENT_AUTH = "1.3.6.1.5.5.7.3.2";
/** Of what a client presents. Each can cost a signature check against every other. */
const LONGEST_CHAIN = 6;
/** A connection's refusal is remembered this long, so that its requests do not each cost those checks. */
const REFUSED_MS = 10_000;

/** RFC 9110 §15.5.20: a browser that has reused another host's connection tries again on a new one. */
export const NEVER_ASKED = new Fault(
  "Unauthorized",
  421,
  "This API needs a client certificate: open a new connection to its host",
  {
    detail: "the connection was made for another host, or before client_ca was set",
  },
);

/** It holds between two dates. */
interface Judgement {
  readonly from: number;
  readonly to: number;
  readonly consumer?: string | undefined;
  readonly refusal?: Fault;
}

function isAuthority(certificate: X509Certificate): boolean {
  return certificate.ca || (limitsOf(certificate).isVersion1 && certificate.subject === certificate.issuer);
}

export function readAuthorities(file: string, context: LoadContext): Chain {
  const key = "client_ca";
  try {
    if (file.includes("-----BEGIN"))
      throw new Error("this is PEM text: put it in a file, and write the file's path here");
    const shown = context.files.show(file);
    const authorities = [...context.files.text(file).matchAll(PEM)].map(([, body = "", end], index) => {
      const which = `certificate ${index + 1} in ${shown}`;
      const certificate = end === undefined ? undefined : parse(body);
      if (certificate === undefined) throw new Error(`${which} is damaged or cut short: export it again`);
      if (!isAuthority(certificate)) throw new Error(`${which} is not an authority's: name the one that issued it`);
      if (limitsOf(certificate).hasOtherLimits) {
        throw new Error(
          `${which} has name constraints or another critical extension, which the gateway cannot enforce`,
        );
      }
      if (certificate.validToDate.getTime() < Date.now())
        context.warn(`${which} has expired, so it lets nobody in`, { key });
      return certificate;
    });
    if (authorities.length === 0) throw new Error(`${shown} holds no certificate: name a PEM file`);
    return authorities;
  } catch (error) {
    context.error((error as Error).message, { key });
    return [];
  }
}

function parse(base64: string): X509Certificate | undefined {
  try {
    return new X509Certificate(Buffer.from(base64, "base64"));
  } catch {
    return undefined;
  }
}

/** Why it can have no place in a client's chain, whoever issued it. */
function flawOf(certificate: X509Certificate, date: number, isTrusted: boolean): string | undefined {
  const { validFromDate, validToDate, keyUsage: purposes, publicKey } = certificate;
  const { hasOtherLimits, isWeaklySigned } = limitsOf(certificate);
  if (!(date >= validFromDate.getTime())) return "is not valid yet";
  if (!(date <= validToDate.getTime())) return "has expired";
  if (purposes && !purposes.includes(CLIENT_AUTH)) return "is not for client authentication";
  if (hasOtherLimits) return "has name constraints or an unknown critical extension";
  if ((publicKey.asymmetricKeyDetails?.modulusLength ?? 2048) < 2048) return "has a key under 2048 bits";
  return isWeaklySigned && !isTrusted ? "is signed with SHA-1 or MD5" : undefined;
}

/** The certificates from the client's own to one of `authorities`. Throws the reason if there is no such path. */
function pathOf(presented: Chain, authorities: Chain, date: number): Chain {
  const [leaf, ...rest] = presented as [X509Certificate, ...Chain];
  const own = flawOf(leaf, date, false) ?? (limitsOf(leaf).maySign ? undefined : "is not for signing");
  if (own !== undefined) throw new Error(`the certificate ${own}`);
  const unused = new Set([...authorities, ...rest.slice(0, LONGEST_CHAIN - 1)]);
  let reason = "the certificate is not from an authority in client_ca";
  // Breadth first, so that each issuer is met by its shortest path.
  const paths = [[leaf]];
  for (const path of paths) {
    const last = path.at(-1) as X509Certificate;
    for (const issuer of unused) {
      const isTrusted = authorities.includes(issuer);
      if (!(isTrusted || issuer.ca) || !last.checkIssued(issuer) || !last.verify(issuer.publicKey)) continue;
      unused.delete(issuer);
      const tooFar = path.length - 1 > limitsOf(issuer).pathLength;
      const flaw = tooFar ? "allows no chain this long" : flawOf(issuer, date, isTrusted);
      if (flaw !== undefined) reason = `an authority of the certificate ${flaw}`;
      else if (isTrusted) return [...path, issuer];
      else paths.push([...path, issuer]);
    }
  }
  throw new Error(reason);
}

function commonNameOf(certificate: X509Certificate): string | undefined {
  const name: unknown = certificate.toLegacyObject().subject?.CN;
  if (name === undefined || (typeof name === "string" && isConsumerName(name))) return name;
  throw new Error("the certificate's common name is not one name that a header can carry");
}

export function certificateMethod(authorities: Chain, challenges: readonly string[]): Method {
  /** A connection has one array for all its requests. */
  const judged = new WeakMap<Chain, Judgement>();

  function judge(presented: Chain, date: number): Judgement {
    try {
      const path = pathOf(presented, authorities, date);
      const from = Math.max(...path.map(({ validFromDate }) => validFromDate.getTime()));
      const to = Math.min(...path.map(({ validToDate }) => validToDate.getTime()));
      return { from, to, consumer: commonNameOf(path[0] as X509Certificate) };
    } catch (error) {
      const refusal = unauthorized("The client certificate is not valid", challenges, (error as Error).message);
      return { from: date, to: date + REFUSED_MS, refusal };
    }
  }

  return (exchange) => {
    const presented = exchange.request.clientCertificates;
    if (presented === undefined || presented.length === 0) return NOT_OFFERED;
    const date = exchange.services.clock.date();
    let judgement = judged.get(presented);
    if (judgement === undefined || date < judgement.from || date > judgement.to) {
      judgement = judge(presented, date);
      judged.set(presented, judgement);
    }
    return judgement.consumer === undefined ? judgement.refusal : admitAs(exchange, judgement.consumer);
  };
}
