// One gateway with many plugins, each under an API of its own.
import { startGateway } from "./gateway.ts";
import { until } from "./http.ts";

/**
 * `plugins` maps a name to a script, or to `{ script, file, keys, toml }`: the script's text, its file's name, more keys
 * for its table, and more tables for its API. The API is at `/<name>`. `options` are those of `startGateway`.
 */
export async function startPlugins(plugins, { files = {}, ...options } = {}) {
  const scripts = {};
  let toml = "";
  for (const [name, value] of Object.entries(plugins)) {
    const plugin = typeof value === "string" ? { script: value } : value;
    const { script, file = `${name}.js`, keys = "", path = `/${name}` } = plugin;
    if (script !== undefined) scripts[`plugins/${file}`] = script;
    toml += `[[api]]\nname = "${name}"\npath = "${path}"\n[[api.plugin]]\nscript = "${file}"\n${keys}\n${plugin.toml ?? ""}\n`;
  }
  const gateway = await startGateway({ ...options, toml, files: { ...scripts, ...files } });
  const log = () =>
    gateway
      .stderr()
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  return Object.assign(gateway, {
    log,
    /** The first log line of that plugin file whose message has `text`. */
    logged: (file, text = "") =>
      until(
        () => log().find((line) => line.plugin === file && line.message.includes(text)),
        `"${text}" from ${file}`,
      ).catch((error) => {
        throw new Error(`${error.message}, in ${JSON.stringify(log().filter((line) => line.plugin === file))}`);
      }),
  });
}

/** A script that runs the code in a request's x-code header, and that in its x-later header on the response. */
export const RUNNER = `const AsyncFunction = (async () => {}).constructor;
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
function run(code, request, ctx, response) {
  if (code !== null) return AsyncFunction("request", "ctx", "response", "sleep", "'use strict';" + decodeURIComponent(code))(request, ctx, response, sleep);
}
export const onRequest = (request, ctx) => run(request.headers.get("x-code"), request, ctx);
export const onResponse = (response, ctx) => run(ctx.request.headers.get("x-later"), ctx.request, ctx, response);`;

/** Sends a request to a RUNNER. */
export function runIn(gateway, target, code, { later = "", headers, ...options } = {}) {
  const codes = { "x-code": encodeURIComponent(code), "x-later": encodeURIComponent(later) };
  return gateway.send(target, { ...options, headers: { ...codes, ...headers } });
}

/** The value of an expression in a RUNNER's onRequest, or the error that it throws. */
export async function valueIn(gateway, target, expression, options) {
  const code = `try { return Response.json([${expression}]) } catch (error) { return Response.json([String(error)]) }`;
  return JSON.parse((await runIn(gateway, target, code, options)).text)[0];
}
