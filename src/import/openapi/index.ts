import path from "node:path";
import { basePathOf, type Node, operationsOf } from "../../policies/openapi/document.ts";
import { fileName, type Importer, type Job, NO_USERS, namer, type Section, upstreamTable } from "../result.ts";
import { withDocument } from "./files.ts";
import { type ApiPath, apiPaths } from "./paths.ts";
import { type Access, accessOf } from "./security.ts";

interface Operation {
  readonly name: string;
  readonly route: ApiPath;
  readonly method: string;
  /** Only if it has servers of its own. */
  readonly upstream: string | undefined;
  readonly access: Access | undefined;
}

/** The first server's scheme and host. Its path stays in the APIs' own. */
function originOf(owner: Node): string | undefined {
  const server = owner.get("servers").items()[0];
  const fill = (written: string, name: string): string =>
    `${server?.get("variables").get(name).get("default").value ?? written}`;
  const url =
    server
      ?.get("url")
      .text()
      ?.replace(/\{([^{}]*)\}/g, fill) ?? "";
  return /^https?:\/\/[^/{]+(?:\/|$)/i.test(url) ? URL.parse(url)?.origin : undefined;
}

function operationsIn(root: Node, { notes, options }: Job, usersFile: string | undefined): Operation[] {
  const surroundings = { schemes: root.get("components").get("securitySchemes"), notes, usersFile };
  const written = operationsOf(root).map((operation) => {
    const server = [operation.node, operation.item].find((owner) => owner.get("servers").items().length > 0);
    const upstream = server && options.upstream === undefined ? originOf(server) : undefined;
    return { ...operation, template: basePathOf(server ?? root) + operation.path, upstream };
  });
  const routes = apiPaths(written.map(({ template }) => template));
  const unique = namer();
  const operations = written.map(({ path, template, method, node, upstream }) => {
    const label = `${method} ${path}`;

    const isOwn = node.get("security").value != null;
    const access = accessOf((isOwn ? node : root).get("security"), isOwn ? label : "security", surroundings);
    return {
      name: unique(node.get("operationId").text()?.trim() || label),
      route: routes.get(template) as ApiPath,
      method,
      upstream,
      access,
    };
  });
  const twins = Map.groupBy(operations, ({ route, method }) => `${method} ${route.identity}`);
  return [...twins.values()]
    .map(([first, ...others]) => {
      const operation = first as Operation;
      const other = others.find(({ access }) => !Bun.deepEquals(access, operation.access));
      const problem = `${other?.name} has the same route and other security`;
      return other
        ? {
            ...operation,
            access: { auth: { api_keys: {} }, scopes: [], loss: { problem, remedy: "write the stricter of the two" } },
          }
        : operation;
    })
    .sort((a, b) => (a.route.rank === b.route.rank ? 0 : a.route.rank < b.route.rank ? -1 : 1));
}

function authTable(header: string, { auth, loss }: Access, replaces: boolean): Section {
  const comment =
    loss &&
    `CLOSED: every request is refused, because ${loss.problem}. To open it, remove api_keys and ${loss.remedy}.`;
  return { header, keys: { inherit: replaces ? false : undefined, ...auth }, comment };
}

function tablesOf(operations: readonly Operation[], { notes }: Job): Section[] {
  const identify = (access: Access | undefined): string => JSON.stringify([access?.auth, access?.loss]);
  const guarded = operations.flatMap(({ access }) => access ?? []);
  // The commonest `[auth]` is the file's, so that keys are written once, and an API that is added later is not open.
  const common = [...Map.groupBy(guarded, identify).values()].sort((a, b) => b.length - a.length)[0]?.[0];
  for (const { loss } of guarded)
    if (loss) notes.add("security", `${loss.problem}, so each API that it covers is closed`);

  const apis = operations.flatMap(({ name, route: { path, match }, method, upstream, access }): Section[] => {
    const own = access ? authTable("[api.auth]", access, true) : { header: "[api.auth]", keys: { enabled: false } };
    return [
      {
        header: "[[api]]",
        keys: { name, path, match, methods: [method], upstream },
        isClosed: access?.loss !== undefined,
      },
      ...(identify(access) === identify(common) ? [] : [own]),
      ...(access?.scopes[0] ? [{ header: "[api.require]", keys: { scopes: [...new Set(access.scopes)] } }] : []),
    ];
  });
  return [...(common ? [authTable("[auth]", common, false)] : []), ...apis];
}

/** The source is an OpenAPI 3.0 or 3.1 document. With a folder to write into, it is copied there. */
export const importOpenApi: Importer = (job) =>
  withDocument(job.source, job.files, ({ root, files }) => {
    const { source, options } = job;
    const name = fileName(path.parse(source).name);
    const usersFile = options.hasFolder ? `${name}.htpasswd` : undefined;
    const operations = operationsIn(root, job, usersFile);
    if (operations.length === 0) throw new Error(`${path.basename(source)} has no operation in it`);
    const tables = [
      upstreamTable({ ...options, upstream: options.upstream ?? originOf(root) }),
      { header: "[openapi]", keys: { file: options.hasFolder ? `${name}.openapi/${path.basename(source)}` : source } },
      ...tablesOf(operations, job),
    ];
    const copies = [...files].map(([file, text]) => [`${name}.openapi/${file}`, text]);
    const users = tables.some(({ keys }) => keys.basic) ? [[usersFile, NO_USERS]] : [];
    return [{ name, tables, attachments: options.hasFolder ? Object.fromEntries([...copies, ...users]) : {} }];
  });
