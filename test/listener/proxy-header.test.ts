import { expect, test } from "bun:test";
import { parseProxyHeader } from "../../src/listener/proxy-header.ts";

const binary = (hex) =>
  Buffer.concat([Buffer.from("\r\n\r\n\0\r\nQUIT\n"), Buffer.from(hex.replaceAll(" ", ""), "hex")]);
const text = (line) => Buffer.from(`${line}\r\n`);
const V6 = `2001 0db8 ${"0000".repeat(5)} 0009`;
const client = (address) => ({ address, port: 4000, localPort: 443 });

test.each([
  ["version 1, IPv4", text("PROXY TCP4 203.0.113.9 192.0.2.1 4000 443"), client("203.0.113.9")],
  ["version 1, IPv6", text("PROXY TCP6 2001:DB8:0::9 ::1 4000 443"), client("2001:db8::9")],
  ["version 1, unknown", text("PROXY UNKNOWN whatever"), undefined],
  ["version 2, IPv4", binary("21 11 000c cb007109 c0000201 0fa0 01bb"), client("203.0.113.9")],
  ["version 2, with an extension", binary("21 11 0010 cb007109 c0000201 0fa0 01bb 04000100"), client("203.0.113.9")],
  ["version 2, IPv6", binary(`21 21 0024 ${V6} ${V6} 0fa0 01bb`), client("2001:db8::9")],
  ["version 2, the balancer's own", binary("20 11 000c cb007109 c0000201 0fa0 01bb"), undefined],
  ["version 2, unspecified", binary("21 00 0000"), undefined],
])("%s is read once it is whole", (_name, header, expected) => {
  for (let length = 0; length < header.length; length++) {
    expect(parseProxyHeader(header.subarray(0, length))).toBeUndefined();
  }
  const read = parseProxyHeader(Buffer.concat([header, Buffer.from("GET / HTTP/1.1\r\n")]));
  expect(read).toEqual({ length: header.length, client: expected });
});

test.each([
  ["a request", text("POST / HTTP/1.1")],
  ["the wrong family", text("PROXY TCP4 2001:db8::9 ::1 4000 443")],
  ["a name", text("PROXY TCP4 a.test 192.0.2.1 4000 443")],
  ["a port out of range", text("PROXY TCP4 203.0.113.9 192.0.2.1 65536 443")],
  ["a bare LF", Buffer.from("PROXY TCP4 203.0.113.9 192.0.2.1 4000 443\n")],
  ["a line that is too long", text(`PROXY UNKNOWN ${"x".repeat(100)}`)],
  ["another version", binary("31 11 000c cb007109 c0000201 0fa0 01bb")],
  ["too few bytes for its addresses", binary("21 11 0004 cb007109")],
  ["too many bytes", binary("21 11 ffff")],
])("%s is refused", (_name, bytes) => {
  expect(() => parseProxyHeader(bytes)).toThrow("PROXY header");
});
