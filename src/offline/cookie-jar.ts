import { parseSetCookie, type SetCookie } from "../http/set-cookie.ts";

interface StoredCookie extends SetCookie {
  /** The host that set it. */
  readonly host: string;
  readonly path: string;
}

function isWithin(host: string, domain: string): boolean {
  return host === domain || host.endsWith(`.${domain}`);
}

/** The cookies of one test case, kept as a browser would (RFC 6265 §5.3 and §5.4). */
export class CookieJar {
  private readonly cookies = new Map<string, StoredCookie>();

  store(url: URL, lines: readonly string[], now: number): void {
    for (const line of lines) {
      const cookie = parseSetCookie(line, now);
      if (!isWithin(url.hostname, cookie.domain ?? url.hostname)) continue;
      if (cookie.secure && url.protocol !== "https:") continue;
      const path = cookie.path ?? (url.pathname.slice(0, url.pathname.lastIndexOf("/")) || "/");
      const key = `${cookie.name};${cookie.domain ?? url.hostname};${path}`;
      this.cookies.set(key, { ...cookie, host: url.hostname, path });
    }
  }

  /** Those that a request to `url` carries, in their order. */
  cookiesFor(url: URL, now: number): SetCookie[] {
    const fits = ({ domain, host, path, secure, expiresAt }: StoredCookie): boolean =>
      expiresAt > now &&
      (!secure || url.protocol === "https:") &&
      (domain === undefined ? url.hostname === host : isWithin(url.hostname, domain)) &&
      `${url.pathname}/`.startsWith(path.endsWith("/") ? path : `${path}/`);
    return [...this.cookies.values()].filter(fits).sort((a, b) => b.path.length - a.path.length);
  }

  /** The value last given to a cookie, even if it has since expired, as a script that had read it would hold it. */
  lastValue(name: string): string | undefined {
    return [...this.cookies.values()].findLast((cookie) => cookie.name === name)?.value;
  }
}
