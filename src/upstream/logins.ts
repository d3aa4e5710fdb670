/** NTLM and Negotiate sign in a connection rather than a request (RFC 4559 §6), so it has to stay with its client. */
import type { HeaderList } from "../http/headers.ts";
import type { Connection } from "./connection.ts";
import type { Member } from "./member.ts";
import { IdleUser } from "./pool.ts";

const CONNECTION_SCHEME = /^[ \t]*(?:ntlm|negotiate|nego2|kerberos)/i;
/** Longer than in a pool, since a new connection costs the user a new login. */
const IDLE_MS = 60_000;
/** In one worker. Any client can send such a header, so they do not take the pools' places. */
const MOST_KEPT = 256;

export function carriesLogin({ keys, values }: HeaderList): boolean {
  for (let i = 0; i < keys.length; i++) {
    if (keys[i] === "authorization" && CONNECTION_SCHEME.test(values[i] as string)) return true;
  }
  return false;
}

interface Login {
  readonly client: object;
  readonly member: Member;
  readonly connection: Connection;
}

/** One worker's idle connections that are signed in. */
export class Logins extends IdleUser {
  /** Oldest first. */
  private readonly kept: Login[] = [];

  get size(): number {
    return this.kept.length;
  }

  /** The members at which `client` is signed in. */
  membersOf(client: object): Member[] {
    return this.kept.filter((login) => login.client === client).map((login) => login.member);
  }

  take(client: object, member: Member): Connection | undefined {
    const index = this.kept.findLastIndex((login) => login.client === client && login.member === member);
    return index === -1 ? undefined : this.kept.splice(index, 1)[0]?.connection;
  }

  keep(client: object, member: Member, connection: Connection): void {
    if (this.kept.length >= MOST_KEPT) this.kept.shift()?.connection.close();
    connection.user = this;
    connection.deadline.start(IDLE_MS);
    this.kept.push({ client, member, connection });
  }

  /** Closes those to one member, or all. */
  close(member?: Member): void {
    for (const login of this.kept.filter((each) => member === undefined || each.member === member)) {
      this.drop(login.connection);
    }
  }

  protected drop(connection: Connection): void {
    connection.close();
    const index = this.kept.findIndex((login) => login.connection === connection);
    if (index !== -1) this.kept.splice(index, 1);
  }
}
