import { expect, test } from "bun:test";
import { bodyOf } from "../../src/http/body.ts";
import { ReplyBodyWriter } from "../../src/pipeline/reply-body-writer.ts";

test("a client that takes all it is given still leaves other work its turns", async () => {
  const size = 10 * 2 ** 20;
  const exchange = { bytesOut: 0, api: { plan: { forward: { clientResponseTimeout: 60_000 } } } };
  const { promise: ended, resolve: end } = Promise.withResolvers();
  const writer = new ReplyBodyWriter(exchange, { write: () => true, end }, {}, false);
  writer.finishWith(bodyOf(Buffer.alloc(size)), undefined);
  writer.open(undefined);
  expect(exchange.bytesOut).toBe(2 * 2 ** 20);
  await ended;
  writer.close();
  expect(exchange.bytesOut).toBe(size);
});
