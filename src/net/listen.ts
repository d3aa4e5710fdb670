/** Listen addresses, as files and flags give them. Each parser throws an Error that shows the fix. */
import { isIPv4, isIPv6 } from "node:net";
import { normalizeAddress } from "./address.ts";

export interface ListenAddress {
  /** Without brackets. */
  readonly host: string;
  /** 0 asks the system for a free one. */
  readonly port: number;
}

const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([\w.-]*|\*)):(\d+)$/;

function checkPort(port: string): void {
  if (Number(port) > 65535) throw new Error(`"${port}" is not a port: the highest is 65535`);
}

export function parseListen(written: string | number): ListenAddress {
  const text = String(written).trim();
  if (/^\d+$/.test(text)) {
    checkPort(text);
    throw new Error(`a port needs a host: write "127.0.0.1:${text}" for this machine only, or "0.0.0.0:${text}"`);
  }
  const [, bracketed, name = "", port] = HOST_AND_PORT.exec(text) ?? [];
  const hostIsValid = bracketed ? isIPv6(bracketed) : !/^[\d.]+$/.test(name) || isIPv4(name);
  if (port === undefined || !hostIsValid) {
    throw new Error(`"${text}" is not HOST:PORT: write it like "127.0.0.1:8080" or "[::]:8080"`);
  }
  checkPort(port);
  return { host: (bracketed ?? (name.replace("*", "") || "0.0.0.0")).toLowerCase(), port: Number(port) };
}

export function showAddress({ host, port }: ListenAddress): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

function canonical(host: string): string {
  return host === "localhost" ? "127.0.0.1" : (normalizeAddress(host) ?? host);
}

export function isLoopback(host: string): boolean {
  const address = canonical(host);
  return address === "::1" || (isIPv4(address) && address.startsWith("127."));
}

/** Whether a connection to `target`, an address of this machine, would arrive at `listener`. */
export function reaches(target: ListenAddress, listener: ListenAddress): boolean {
  if (target.port !== listener.port || target.port === 0) return false;
  const [host, bound] = [canonical(target.host), canonical(listener.host)];
  return host === bound || bound === (isIPv6(host) ? "::" : "0.0.0.0");
}
