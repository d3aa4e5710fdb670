import { withoutCredentials } from "../admin/credentials.ts";
import { some } from "../config/compare/change.ts";
import { type EffectiveApi, effectiveApi, effectiveGateway, type Settings } from "../config/effective.ts";
import { type Paint, painter } from "../offline/terminal.ts";
import type { Api } from "../policy/api.ts";
import { inlineToml } from "../schema/inline-toml.ts";
import { nearest } from "../schema/suggest.ts";
import { defineCommand, FOLDER_FLAGS, useColor } from "./command.ts";
import { loadFolder } from "./load-folder.ts";

const COMMENT_COLUMN = 48;

function choose(apis: readonly Api[], wanted: string): readonly Api[] {
  const namings: ((api: Api) => string)[] = [
    ({ key }) => key,
    ({ name }) => name,
    ({ path }) => path,
    ({ endpoint }) => endpoint.file,
  ];
  const found = namings.map((naming) => apis.filter((api) => naming(api) === wanted)).find(({ length }) => length > 0);
  if (found) return found;
  const names = [...new Set(apis.map(({ name }) => name))];
  const meant = nearest(
    wanted,
    names.filter((name) => name !== "/"),
  );
  throw new Error(
    `no API is named "${wanted}": ${meant ? `did you mean "${meant}"?` : `there are ${some(names, 10)}`}`,
  );
}

function formatTable(header: string, note: string, settings: Settings, paint: Paint): string {
  const line = (text: string, comment: string, style?: "bold"): string =>
    comment === ""
      ? paint(text, style)
      : `${paint(text.padEnd(COMMENT_COLUMN - 1), style)} ${paint(`# ${comment}`, "dim")}`;
  const lines = Object.entries(settings).flatMap(([key, { value, from }]) => {
    // A snippet is easier to read on its own lines, where TOML can hold it without escapes.
    if (typeof value !== "string" || !value.includes("\n") || /'''|[^\P{Cc}\n\t]/u.test(value)) {
      return line(`${key} = ${inlineToml(value)}`, from);
    }
    return [paint(`# ${from}`, "dim"), `${key} = '''`, `${value}'''`];
  });
  return [line(header, note, "bold"), ...lines].join("\n");
}

function formatApi({ key, from, settings, policies }: EffectiveApi, paint: Paint): string {
  const tables = policies.map(({ policy, name, level, from, settings }) => {
    const repeats = name !== policy || policies.filter((other) => other.policy === policy).length > 1;
    const note = level === "default" ? from : `${level} level, ${from}`;
    return formatTable(repeats ? `[[api.${policy}]]` : `[api.${policy}]`, note, settings, paint);
  });
  return [formatTable("[[api]]", `${key}, ${from}`, settings, paint), ...tables].join("\n\n");
}

export const command = defineCommand({
  summary: "Print the configuration in force, with defaults and where each value came from",
  args: ["[API]"],
  flags: {
    dir: { value: "DIR", description: "The gateway folder; by default the current one" },
    ...FOLDER_FLAGS,
    json: { description: "Print the result as JSON" },
  },
  details: `API is an API's name, its path, its file, or FILE#NAME. Without it, [gateway] and every API are shown.
Secrets are masked.`,
  async run({ args: [wanted], flags }) {
    const snapshot = await loadFolder({
      dir: flags.dir ?? ".",
      policiesDir: flags.policies,
      pluginsDir: flags.plugins,
    });
    const chosen = wanted === undefined ? snapshot.apis : choose(snapshot.apis, wanted);
    const redact = (text: string): string => withoutCredentials(snapshot.redact(text));
    const apis = chosen.map((api) => effectiveApi(api, { redact }));
    const gateway = effectiveGateway(snapshot);
    if (flags.json) {
      process.stdout.write(`${JSON.stringify({ gateway, apis }, null, 2)}\n`);
      return 0;
    }
    const paint = painter(useColor(process.stdout));
    const first = wanted === undefined ? [formatTable("[gateway]", "", gateway, paint)] : [];
    process.stdout.write(`${[...first, ...apis.map((api) => formatApi(api, paint))].join("\n\n")}\n`);
    return 0;
  },
});
