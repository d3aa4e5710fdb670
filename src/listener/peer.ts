import { X509Certificate } from "node:crypto";
import type { PeerCertificate } from "node:tls";
import type { Socket } from "bun";
import type { Peer } from "../pipeline/client.ts";

const LONGEST_CHAIN = 8;

type Link = Partial<PeerCertificate> & { readonly issuerCertificate?: Link };

/** Who is at a connection's other end. What costs a call into the runtime is read only if someone asks. */
export class SocketPeer implements Peer {
  /** Whether the handshake asked for a certificate. */
  asked = false;
  private chain: X509Certificate[] | undefined = undefined;
  private knownPort: number | undefined = undefined;

  constructor(
    public socket: Socket<unknown>,
    public address: string,
    public localPort: number,
    readonly tls: boolean,
  ) {}

  get port(): number {
    return this.knownPort ?? this.socket.remotePort ?? 0;
  }

  get certificates(): readonly X509Certificate[] | undefined {
    if (this.asked) this.chain ??= this.readChain();
    return this.chain;
  }

  /** A PROXY header has named the real client. */
  become({ address, port, localPort }: Pick<Peer, "address" | "port" | "localPort">): void {
    this.address = address;
    this.knownPort = port;
    this.localPort = localPort;
  }

  private readChain(): X509Certificate[] {
    // Bun's argument is "abbreviated", the reverse of Node's "detailed".
    const socket = this.socket as { getPeerCertificate(abbreviated: boolean): Link | undefined };
    const chain: X509Certificate[] = [];
    for (let link = socket.getPeerCertificate(false); link?.raw && chain.length < LONGEST_CHAIN; ) {
      chain.push(new X509Certificate(link.raw));
      link = link.issuerCertificate === link ? undefined : link.issuerCertificate;
    }
    return chain;
  }
}
