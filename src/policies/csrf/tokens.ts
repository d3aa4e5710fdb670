import { createHmac } from "node:crypto";

const TOKEN = /^[0-9a-z]{1,10}\.[\w-]{43}$/;
const REMEMBERED_SESSIONS = 4096;
const LONGEST_REMEMBERED = 1024;

/** What a genuine token says. */
export interface Proof {
  readonly token: string;
  readonly issuedAt: number;
  /** False if a secret other than the first signed it. */
  readonly current: boolean;
}

/** Its time depends only on the lengths, which are public. It spares the two buffers that `timingSafeEqual` needs. */
function equalInConstantTime(a: string, b: string): boolean {
  if (a.length !== b.length) return false;
  let difference = 0;
  for (let i = 0; i < a.length; i++) difference |= a.charCodeAt(i) ^ b.charCodeAt(i);
  return difference === 0;
}

function sign(key: Buffer, session: string, time: string): string {
  return `${time}.${createHmac("sha256", key).update(`${time}.${session}`).digest("base64url")}`;
}

/** Tokens of the form `TIME.MAC`: the time of issue in base 36, and an HMAC-SHA-256 of that time and the session. */
export class Tokens {
  private readonly keys: readonly Buffer[];
  /** Each session's last good token. A page sends one token many times, and an HMAC costs more than the rest of a check. */
  private readonly verified = new Map<string, Proof>();
  private turnedAway = 0;

  /** The first secret signs, and any verifies. */
  constructor(secrets: readonly string[]) {
    // Derived keys, so that nothing else signed with the same secret can pass for a token.
    this.keys = secrets.map((secret) => createHmac("sha256", secret).update("sluice csrf token").digest());
  }

  issue(session: string, now: number): string {
    return sign(this.keys[0] as Buffer, session, Math.floor(now).toString(36));
  }

  /** Undefined unless the token was issued for this session. */
  verify(session: string, token: string): Proof | undefined {
    const known = this.verified.get(session);
    if (known !== undefined && equalInConstantTime(known.token, token)) return known;
    if (!TOKEN.test(token)) return undefined;
    const time = token.slice(0, token.indexOf("."));
    for (const key of this.keys) {
      const expected = sign(key, session, time);
      if (!equalInConstantTime(expected, token)) continue;
      const proof = { token: expected, issuedAt: Number.parseInt(time, 36), current: key === this.keys[0] };
      this.remember(session, proof);
      return proof;
    }
    return undefined;
  }

  private remember(session: string, proof: Proof): void {
    if (session.length > LONGEST_REMEMBERED) return;
    if (this.verified.size >= REMEMBERED_SESSIONS && !this.verified.has(session)) {
      // With more sessions than places, making room for each would cost more than it saves.
      if (++this.turnedAway < 8 * REMEMBERED_SESSIONS) return;
      this.turnedAway = 0;
      this.verified.clear();
    }
    // A copy, since a slice would keep its whole Cookie header alive.
    this.verified.set(Buffer.from(session, "latin1").toString("latin1"), proof);
  }
}
