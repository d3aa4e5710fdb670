import type { HeaderList } from "../http/headers.ts";
import { isFraming } from "../http/hop-by-hop.ts";
import type { UpstreamRequest } from "./call.ts";
import type { UpstreamAddress } from "./settings.ts";

/** The request line and headers exactly as `member` receives them, as a byte string. */
export function requestHead(request: UpstreamRequest, member: UpstreamAddress): string {
  const { framing } = request;
  let head = `${request.method} ${member.basePath}${request.target} HTTP/1.1\r\nHost: ${request.host ?? member.authority}\r\n`;
  head += fieldLines(request.headers);
  if (request.upgrade) head += "Upgrade: websocket\r\nConnection: Upgrade\r\n";
  if (framing === undefined) return `${head}\r\n`;
  return framing === "chunked"
    ? `${head}Transfer-Encoding: chunked\r\n\r\n`
    : `${head}Content-Length: ${framing}\r\n\r\n`;
}

/** The end of a chunked body. */
export function lastChunk(trailers: HeaderList | undefined): string {
  return `0\r\n${trailers === undefined ? "" : fieldLines(trailers)}\r\n`;
}

function fieldLines({ keys, names, values }: HeaderList): string {
  let lines = "";
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i] as string;
    if (key !== "host" && !isFraming(key)) lines += `${names[i]}: ${values[i]}\r\n`;
  }
  return lines;
}
