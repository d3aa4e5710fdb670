import { timingSafeEqual } from "node:crypto";
import type { LoadContext } from "../../policy/policy.ts";
import { md5Crypt, shaCrypt } from "./crypt.ts";
import { isConsumerName } from "./verdicts.ts";

/** One user's password, as the file has it. */
export type Stored = { readonly hash: string } & (
  | { readonly slow: false; matches(password: Buffer): boolean }
  | { readonly slow: true; matches(password: Buffer): Promise<boolean> }
);

const BCRYPT = /^\$2[aby]\$(\d\d)\$[./A-Za-z\d]{53}$/;
const MD5_CRYPT = /^(\$(?:apr)?1\$)([^$]{0,8})\$([./A-Za-z\d]{22})$/;
const SHA_CRYPT = /^\$([56])\$(?:rounds=(\d+)\$)?([^$]{0,16})\$([./A-Za-z\d]{43}|[./A-Za-z\d]{86})$/;
const SHA1 = /^\{S?SHA\}([A-Za-z\d+/]{27,}={0,2})$/;
/** Beyond these, one attempt to sign in would keep all others waiting for many seconds. 17 is also htpasswd's limit. */
const HIGHEST_COST = 17;
const MOST_ROUNDS = 5_000_000;
const HINT = "set the password again with: htpasswd -B FILE USER";

function same(a: Buffer | string, b: Buffer | string): boolean {
  return timingSafeEqual(Bun.SHA256.hash(a), Bun.SHA256.hash(b));
}

function parseBcrypt(hash: string): Stored | undefined {
  const cost = Number(BCRYPT.exec(hash)?.[1]);
  if (Number.isNaN(cost)) return undefined;
  if (cost < 4 || cost > HIGHEST_COST) throw new Error(`bcrypt's cost must be from 4 to ${HIGHEST_COST}`);
  // bcrypt reads 72 bytes. Given more, Bun would hash them first, as no other program does.
  return { hash, slow: true, matches: (password) => Bun.password.verify(password.subarray(0, 72), hash, "bcrypt") };
}

function parseMd5Crypt(hash: string): Stored | undefined {
  const [, magic = "", salt = "", digest] = MD5_CRYPT.exec(hash) ?? [];
  if (digest === undefined) return undefined;
  const matches = async (password: Buffer) =>
    same(await md5Crypt(password, Buffer.from(magic), Buffer.from(salt)), digest);
  return { hash, slow: true, matches };
}

function parseShaCrypt(hash: string): Stored | undefined {
  const [, id, written = "5000", salt = "", digest] = SHA_CRYPT.exec(hash) ?? [];
  if (digest?.length !== (id === "5" ? 43 : 86)) return undefined;
  const rounds = Math.max(1000, Number(written));
  if (rounds > MOST_ROUNDS) throw new Error(`SHA-crypt may have at most ${MOST_ROUNDS} rounds`);
  const algorithm = id === "5" ? "sha256" : "sha512";
  const matches = async (password: Buffer) =>
    same(await shaCrypt(algorithm, password, Buffer.from(salt), rounds), digest);
  return { hash, slow: true, matches };
}

function parseQuick(hash: string): Stored | undefined {
  if (hash.startsWith("{PLAIN}")) return { hash, slow: false, matches: (password) => same(password, hash.slice(7)) };
  const bytes = Buffer.from(SHA1.exec(hash)?.[1] ?? "", "base64");
  if (bytes.length < 20) return undefined;
  const [digest, salt] = [bytes.subarray(0, 20), bytes.subarray(20)];
  const matches = (password: Buffer) =>
    same(Bun.SHA1.hash(Buffer.concat([password, salt]), "hex"), digest.toString("hex"));
  return { hash, slow: false, matches };
}

/** Throws an Error that does not quote it. */
export function parseHash(hash: string): Stored {
  const stored = parseBcrypt(hash) ?? parseMd5Crypt(hash) ?? parseShaCrypt(hash) ?? parseQuick(hash);
  if (stored === undefined) throw new Error("this is not a bcrypt, apr1, SHA or SHA-crypt hash");
  return stored;
}

/** The users of a file of `user:hash` lines. A message gives only a line's number, since the line is a secret. */
export function readUsers(path: string, context: LoadContext): Map<string, Stored> {
  const users = new Map<string, Stored>();
  const seen = new Set<string>();
  const key = "basic";
  for (const [index, raw] of context.files.text(path).split("\n").entries()) {
    const line = raw.trim();
    if (line === "" || line.startsWith("#")) continue;
    const where = `${context.files.show(path)}:${index + 1}`;
    const [user = "", hash] = line.split(":");
    if (hash === undefined || !isConsumerName(user)) {
      context.error(`${where}: a line is a user's name, a colon and a hash`, { key, hint: HINT });
    } else if (seen.has(user)) {
      context.warn(`${where}: "${user}" has an earlier line, which is the one that counts`, {
        key,
        hint: "remove one",
      });
    } else if (!/^[!*]/.test(hash)) {
      try {
        users.set(user, parseHash(hash));
      } catch (error) {
        // Not an error: a failed reload would keep in force the passwords that were changed along with this one.
        context.warn(`${where}: "${user}" cannot sign in: ${(error as Error).message}`, { key, hint: HINT });
      }
    }
    seen.add(user);
  }
  if (seen.size === 0) context.warn(`${context.files.show(path)} has no users, so nobody can sign in`, { key });
  return users;
}
