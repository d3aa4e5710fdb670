/** The page's only way to the gateway. */
import type { Finding } from "../../api/edit-schema.ts";

const TOKEN_KEY = "sluice.token";
const TIMEOUT_MS = 10_000;
/** A change loads the whole folder, and runs its cases. */
const CHANGE_TIMEOUT_MS = 120_000;

/** The gateway answered, and not with success. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly findings: readonly Finding[] = [],
  ) {
    super(message);
  }
}

/** The gateway did not answer. */
export class Unreachable extends Error {}

/** Kept for this tab only. It is never in a cookie, so no other site can make the browser send it. */
export const token = {
  get: (): string | null => sessionStorage.getItem(TOKEN_KEY),
  set: (value: string): void => sessionStorage.setItem(TOKEN_KEY, value),
  forget: (): void => sessionStorage.removeItem(TOKEN_KEY),
};

interface Call {
  readonly method: string;
  readonly route: string;
  readonly body?: unknown;
  /** For `If-Match`. */
  readonly version?: string | undefined;
}

/** A GET, or with `body` a POST. */
export function call<Reply>(route: string, signal?: AbortSignal, body?: unknown): Promise<Reply> {
  const method = body === undefined ? "GET" : "POST";
  return send({ method, route, body }, AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(signal ? [signal] : [])]));
}

export async function send<Reply>(
  { method, route, body, version }: Call,
  signal = AbortSignal.timeout(CHANGE_TIMEOUT_MS),
): Promise<Reply> {
  const headers = new Headers(body === undefined ? {} : { "Content-Type": "application/json" });
  if (version) headers.set("If-Match", version);
  const secret = token.get();
  // A header holds bytes, and whatever was typed should get a plain "not accepted".
  if (secret) headers.set("Authorization", `Bearer ${String.fromCharCode(...new TextEncoder().encode(secret))}`);
  let response: Response;
  let text: string;
  try {
    response = await fetch(`api/${route}`, { method, headers, body: JSON.stringify(body), signal });
    text = await response.text();
  } catch {
    throw new Unreachable("The gateway does not answer");
  }
  if (response.ok) return JSON.parse(text);
  const isJson = response.headers.get("Content-Type")?.includes("json");
  const { error = `The gateway answered ${response.status} ${response.statusText}`, findings } = isJson
    ? JSON.parse(text)
    : {};
  throw new ApiError(response.status, error, findings);
}
