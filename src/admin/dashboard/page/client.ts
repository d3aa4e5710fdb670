/** The page's only way to the gateway. */

const TOKEN_KEY = "sluice.token";
const TIMEOUT_MS = 10_000;

/** The gateway answered, and not with success. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** The gateway did not answer. */
export class Unreachable extends Error {}

/** Kept for this tab only. It is never in a URL or a cookie, so no other site can make the browser send it. */
export const token = {
  get: (): string | null => sessionStorage.getItem(TOKEN_KEY),
  set: (value: string): void => sessionStorage.setItem(TOKEN_KEY, value),
  forget: (): void => sessionStorage.removeItem(TOKEN_KEY),
};

/** A GET, or with `body` a POST. */
export async function call<Reply>(route: string, signal?: AbortSignal, body?: unknown): Promise<Reply> {
  const headers = new Headers(body === undefined ? {} : { "Content-Type": "application/json" });
  const secret = token.get();
  // A header holds bytes, and whatever was typed should get a plain "not accepted".
  if (secret) headers.set("Authorization", `Bearer ${String.fromCharCode(...new TextEncoder().encode(secret))}`);
  let response: Response;
  let text: string;
  try {
    response = await fetch(`api/${route}`, {
      method: body === undefined ? "GET" : "POST",
      headers,
      body: JSON.stringify(body),
      signal: AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(signal ? [signal] : [])]),
    });
    text = await response.text();
  } catch {
    throw new Unreachable("The gateway does not answer");
  }
  if (response.ok) return JSON.parse(text);
  const isJson = response.headers.get("Content-Type")?.includes("json");
  const message = isJson ? JSON.parse(text).error : `The gateway answered ${response.status} ${response.statusText}`;
  throw new ApiError(response.status, message);
}
