import type { Socket, SocketHandler } from "bun";
import { normalizeAddress } from "../net/address.ts";
import type { AddressSet } from "../net/address-set.ts";
import type { Fault } from "../policy/fault.ts";
import { badRequest } from "../policy/faults.ts";
import { isReserved } from "../runtime/descriptors.ts";
import type { Handler } from "./app.ts";
import type { Certificates, TlsContext } from "./certificates.ts";
import { ClientSocket } from "./client-socket.ts";
import { Http1Connection } from "./http1-connection.ts";
import { Http2Connection } from "./http2-connection.ts";
import { SocketPeer } from "./peer.ts";
import { Preamble, ProxyPreamble } from "./preamble.ts";
import type { Roster } from "./roster.ts";

/** What a worker's listeners share. A reload changes all but the first two. */
export interface Surroundings {
  readonly serve: Handler;
  readonly roster: Roster;
  trustedProxies: AddressSet;
  proxyProtocol: { readonly plain: boolean; readonly tls: boolean };
  certificates: Certificates | undefined;
  asksForCertificate(serverName: string): boolean;
}

/** With the members that bun-types leaves out. test/listener pins them. */
type Accepted = Socket<ClientSocket | undefined> & { readonly fd: number; setKeyCert(context: TlsContext): void };

const ALPN = Buffer.from("\x02h2\x08http/1.1\x08http/1.0");
const UNTRUSTED = badRequest("This port takes connections only from trusted_proxies, since it has proxy_protocol");

/** One listening socket's new connections, up to the point where they speak HTTP. */
export class Entrance {
  /** Whether the runtime starts TLS by itself. It cannot if a PROXY header comes first. */
  private readonly startsWithTls: boolean;

  constructor(
    private readonly surroundings: Surroundings,
    private readonly port: number,
    private readonly tls: boolean,
  ) {
    this.startsWithTls = tls && !surroundings.proxyProtocol.tls;
  }

  /** For `Bun.listen`. */
  get options(): object {
    const socket = { ...(this.startsWithTls ? this.tlsHandlers() : HANDLERS), open: this.accept.bind(this) };
    const [first] = this.startsWithTls ? (this.surroundings.certificates?.all ?? []) : [];
    return { socket, allowHalfOpen: true, tls: first && { cert: first.cert, key: first.key, ALPNProtocols: ALPN } };
  }

  private accept(accepted: Accepted): void {
    const { roster, proxyProtocol, trustedProxies } = this.surroundings;
    const address = normalizeAddress((accepted.remoteAddress ?? "").replace(/%.*/, ""));
    if (address === undefined) return accepted.terminate();
    const socket = new ClientSocket(accepted, new SocketPeer(accepted, address, this.port, this.tls), roster);
    socket.protocol = new Preamble(socket);
    accepted.data = socket;
    roster.add(socket);
    // Closing a connection gives a descriptor back, so that the reserve stays as large as it was.
    if (isReserved(accepted.fd) && !socket.closed) roster.makeRoom(socket, "descriptors");
    if (socket.closed) return;

    if (this.startsWithTls) accepted.setKeyCert(this.prepareHandshake(accepted, ""));
    else if (!this.tls && !proxyProtocol.plain) this.speakHttp1(socket);
    else if (trustedProxies.has(address)) this.readProxyHeader(socket);
    else this.speakHttp1(socket).refuse(UNTRUSTED);
  }

  private readProxyHeader(socket: ClientSocket): void {
    socket.protocol = new ProxyPreamble(socket, {
      refuse: (fault: Fault) => this.speakHttp1(socket).refuse(fault),
      proceed: (rest: Buffer) => {
        if (this.tls) return this.startTls(socket, rest);
        const connection = this.speakHttp1(socket);
        if (rest.length > 0) connection.onBytes(rest);
      },
    });
  }

  private startTls(socket: ClientSocket, initialData: Buffer): void {
    const raw = socket.socket as Accepted;
    // Its handlers go on hearing the encrypted bytes.
    raw.data = undefined;
    socket.protocol = new Preamble(socket);
    socket.peer.asked = this.surroundings.asksForCertificate("");
    const asking = { requestCert: socket.peer.asked, rejectUnauthorized: false };
    const tls = { secureContext: this.contextFor(""), ALPNProtocols: ALPN, ...asking };
    const options = { isServer: true, data: socket, initialData, tls, socket: this.tlsHandlers() };
    [, socket.socket] = raw.upgradeTLS(options as Bun.TLSUpgradeOptions<unknown>);
  }

  private tlsHandlers(): SocketHandler<ClientSocket | undefined> {
    const serverName = (_data: unknown, name: string | undefined, accepted: Accepted): TlsContext =>
      this.prepareHandshake(accepted, name ?? "");
    const handshake = (secured: Socket<ClientSocket | undefined>, success: boolean): void => {
      const socket = secured.data;
      if (socket === undefined || socket.closed || !(socket.protocol instanceof Preamble)) return;
      socket.socket = socket.peer.socket = secured;
      if (!success) socket.close();
      else if (secured.alpnProtocol === "h2") socket.protocol = new Http2Connection(socket, this.surroundings.serve);
      else this.speakHttp1(socket);
    };
    return { ...HANDLERS, ...{ serverName }, handshake };
  }

  /** Called for the name "" at first, and again once the client has given one. */
  private prepareHandshake(accepted: Accepted, serverName: string): TlsContext {
    const asks = this.surroundings.asksForCertificate(serverName);
    const peer = accepted.data?.peer;
    if (peer !== undefined && peer.asked !== asks) {
      // The handshake refuses nobody: a policy judges the certificate, on each request.
      accepted.setVerifyMode(asks, false);
      peer.asked = asks;
    }
    return this.contextFor(serverName);
  }

  private contextFor(serverName: string): TlsContext {
    return (this.surroundings.certificates as Certificates).choose(serverName).context;
  }

  private speakHttp1(socket: ClientSocket): Http1Connection {
    const connection = new Http1Connection(socket, this.surroundings.serve);
    socket.protocol = connection;
    return connection;
  }
}

const HANDLERS: SocketHandler<ClientSocket | undefined> = {
  data: ({ data: socket }, bytes) => socket?.onData(bytes),
  drain: ({ data: socket }) => socket?.onDrain(),
  end: ({ data: socket }) => socket?.onEnd(),
  close: ({ data: socket }) => socket?.onClose(),
  // What another handler has thrown. A socket's own errors come with `close`.
  error({ data: socket }, error) {
    socket?.reset();
    reportError(error);
  },
};
