import type { FetchHead } from "../../protocol.ts";
import { awaiting, cancel, checkKeys, content, host } from "../core.ts";
import type { AbortSignal } from "./abort.ts";
import { fetchedResponse, type Response } from "./response.ts";

const KEYS = ["method", "headers", "body", "redirect", "signal"];
/** The standard's options that only a browser has a use for. */
const FOR_BROWSERS = ["cache", "credentials", "duplex", "keepalive", "mode", "priority", "referrerPolicy", "window"];

export function fetch(url: unknown, init?: Readonly<Record<string, unknown>> | null): Promise<Response> {
  // Made at the call, so that its stack trace has the script's line.
  const error = new TypeError();
  return new Promise((resolve, reject) => {
    checkKeys(init ?? {}, "fetch", KEYS, FOR_BROWSERS);
    const { method = "GET", redirect = "follow", headers, body } = init ?? {};
    const signal = init?.signal as AbortSignal | null | undefined;
    if (signal?.aborted) throw signal.reason;
    const { pairs, data } = content(headers, body);
    const head: FetchHead = { url: String(url), method: String(method), headers: pairs, redirect: String(redirect) };
    const ticket = host.fetch(JSON.stringify(head), data);
    const stop = (reason: unknown): void => {
      cancel(ticket);
      reject(reason);
    };
    const onAbort = (): void => stop(signal?.reason);
    awaiting.set(ticket, (text, failed) => {
      signal?.removeEventListener("abort", onAbort);
      try {
        if (failed) throw new Error(text);
        resolve(fetchedResponse(JSON.parse(text), host.fetchedBody()));
      } catch (cause) {
        reject(Object.assign(error, { message: (cause as Error).message }));
      }
    });
    try {
      signal?.addEventListener("abort", onAbort);
    } catch (cause) {
      stop(cause);
    }
  });
}
