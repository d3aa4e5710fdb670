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
