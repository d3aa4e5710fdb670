// Runs `[openapi]`'s stages on a document, without sockets.
import { loadConfig } from "../../../src/config/load.ts";
import { bodyOf } from "../../../src/http/body.ts";
import { HeaderList } from "../../../src/http/headers.ts";
import { InboundRequest } from "../../../src/pipeline/ingress.ts";
import { runRequestStages } from "../../../src/pipeline/stages.ts";
import { Exchange } from "../../../src/policy/exchange.ts";
import { systemClock } from "../../../src/runtime/clock.ts";
import { folder } from "../../support/gateway.ts";

/** `document` is text, or the members of one. */
export async function contract(document, { keys = "", files = {}, name = "api.json" } = {}) {
  const isText = typeof document === "string" || Buffer.isBuffer(document);
  using home = folder({
    "policies/a.toml": `upstream = "http://127.0.0.1:3000"\n[openapi]\nfile = "../specs/${name}"\n${keys}`,
    [`specs/${name}`]: isText ? document : JSON.stringify({ openapi: "3.0.3", ...document }, null, 1),
    ...files,
  });
  const { snapshot: site, diagnostics } = await loadConfig({ dir: home.dir });

  /** `line` is a method and a target. Gives the operation's name, or the status and what is wrong. */
  async function send(line, { headers = [], body = "", type = "application/json" } = {}) {
    const [method, target] = line.split(" ");
    const content = typeof body === "string" || Buffer.isBuffer(body) ? body : JSON.stringify(body);
    const lines = ["Host", "a.test", ...(content.length > 0 && type ? ["Content-Type", type] : []), ...headers];
    const head = { method, target, version: "1.1", peer: { address: "192.0.2.1" }, headers: HeaderList.fromRaw(lines) };
    const request = new InboundRequest(head, site.trustedProxies);
    request.body = bodyOf(content);
    const exchange = new Exchange(site, { clock: systemClock }, request, site.apis[0]);
    const fault = await runRequestStages(exchange, site.apis[0].plan.afterBody);
    return fault ? `${fault.status} ${fault.extras.detail ?? fault.name}` : exchange.operation;
  }
  return {
    send,
    loaded: site !== undefined,
    said: diagnostics.map((it) => `${it.severity} ${it.file}:${it.line} ${it.message}`),
  };
}

/** The members of a document whose one operation, `ok`, is POST /. */
export function posting(schema, { type = "application/json", encoding, ...more } = {}) {
  const requestBody = { required: true, content: { [type]: { schema, encoding } } };
  return { paths: { "/": { post: { operationId: "ok", requestBody } } }, ...more };
}
