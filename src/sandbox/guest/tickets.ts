/** What the host is doing for the script: fetches, timers and calls to a remote store. */
import type { Ticket } from "../protocol.ts";
import { host } from "./host.ts";

/** `text` is the result, or if `failed`, the reason. */
type Receiver = (text: string, failed: boolean) => void;

export const awaiting = new Map<Ticket, Receiver>();

export function deliver(ticket: Ticket, text: string, failed: boolean): void {
  const receive = awaiting.get(ticket);
  awaiting.delete(ticket);
  receive?.(text, failed);
}

export function cancel(ticket: Ticket): void {
  if (awaiting.delete(ticket)) host.cancel(ticket);
}

/** JSON of the tickets that the host has given up. Nothing is to run for them. */
export function forget(tickets: string): void {
  for (const ticket of JSON.parse(tickets)) awaiting.delete(ticket);
}
