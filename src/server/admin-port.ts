import { connect } from "node:net";
import { type AdminListener, type AdminOptions, startAdmin } from "../admin/server.ts";
import { type ListenAddress, showAddress } from "../net/listen.ts";
import { whileTaken } from "./ports.ts";

const OWN_HOSTS: Readonly<Record<string, string>> = { "0.0.0.0": "127.0.0.1", "::": "::1" };
const ASK_MS = 1000;

/** As `OpenPort.name`. */
export function adminPortName(written: ListenAddress): string {
  return `admin ${showAddress(written)}`;
}

/** A gateway that drains keeps its admin port for the probes, until a successor asks for it. */
export function claimAdminPort(options: AdminOptions): Promise<AdminListener> {
  return whileTaken(
    () => startAdmin(options),
    () => askFor(options.listen),
  );
}

function askFor(address: ListenAddress): void {
  const target = { host: OWN_HOSTS[address.host] ?? address.host, port: address.port };
  const socket = connect(target).on("error", () => {});
  socket.setTimeout(ASK_MS, () => socket.destroy()).resume();
  socket.write(
    `GET /readyz HTTP/1.1\r\nHost: ${showAddress(target)}\r\nSluice-Successor: 1\r\nConnection: close\r\n\r\n`,
  );
}
