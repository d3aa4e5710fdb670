// What users can write against, as the binary itself reports it: one fact a line. For a new release:
//   SLUICE_BINARY=dist/sluice bun test/promise/surface.ts > test/promise/VERSION/surface.txt
import { sluice, startGateway } from "../support/gateway.ts";
import { HOST, until } from "../support/http.ts";

/** The keys of a JSON Schema, each with the types and values that it takes, and its default. */
function* schemaFacts(root, schema, at, depth = 0) {
  if (depth > 12 || schema.$ref?.endsWith("/from_environment")) return;
  const within = (inner, place = at) => schemaFacts(root, inner, place, depth + 1);
  if (schema.$ref)
    yield* within(
      schema.$ref
        .split("/")
        .slice(1)
        .reduce((node, name) => node[name], root),
    );
  if ("default" in schema) yield `${at} defaults to ${JSON.stringify(schema.default)}`;
  const values = schema.enum ?? ("const" in schema ? [schema.const] : undefined);
  for (const value of values ?? []) yield `${at} may be ${JSON.stringify(value)}`;
  for (const type of values ? [] : [schema.type ?? []].flat()) yield `${at} is ${type}`;
  for (const choice of schema.anyOf ?? []) yield* within(choice);
  if (schema.items) yield* within(schema.items, `${at}[]`);
  if (typeof schema.additionalProperties === "object") yield* within(schema.additionalProperties, `${at}.*`);
  for (const [name, inner] of Object.entries(schema.properties ?? {})) yield* within(inner, `${at}.${name}`);
}

function keys() {
  const schema = JSON.parse(sluice(["schema"]).stdout);
  return [...schemaFacts(schema, schema, "key ")].map((fact) => fact.replace(" .", " "));
}

function flags() {
  const help = (...command) => sluice([...command, "--help"]).stdout;
  const commands = [
    ...help()
      .split("\nFlags:")[0]
      .matchAll(/^ {2}([a-z]+) /gm),
  ].map(([, name]) => [name]);
  return [[], ...commands].flatMap((command) =>
    [...help(...command).matchAll(/^ +(?:(-\w), )?(--[\w-]+)/gm)].flatMap(([, ...names]) =>
      names.filter(Boolean).map((name) => ["flag", ...command, name].join(" ")),
    ),
  );
}

const JSON_BODY = { method: "POST", headers: { "content-type": "application/json" }, body: "[[1]]" };
const CSRF_POST = { method: "POST", headers: { cookie: "sid=1" } };

/** For each fault, an API's keys and the request that provokes it. Each is sent twice, for the sake of the limits. */
const PROVOCATIONS = {
  method: ['methods = "PUT"'],
  size: ['forward.max_body = "1B"', JSON_BODY],
  slow: ['forward.client_request_timeout = "50ms"', { method: "POST", headers: { "content-length": 9 } }],
  down: [`upstream = "http://${HOST}:1"`],
  held: ['forward.upstream_response_timeout = "50ms"'],
  denied: [`ip.deny = "${HOST}"`],
  trial: [`ip = { deny = "${HOST}", dry_run = true }`],
  rate: ['ip.rate = "1/h"'],
  key: ['auth.api_keys = { a = "a-key-that-nobody-sends" }'],
  csrf: ['csrf.session_cookie = "sid"', CSRF_POST],
  return: ['nginx.directives = "return 410;"'],
  load: ['load = { rate = "1/h", max_delay = "0s" }'],
  queue: ['load = { rate = "2/s", max_delay = "5s" }'],
  plugin: ['plugin.script = "throw.js"'],
  json: ["json_threat.container_depth = 1", JSON_BODY],
  source: ['json_threat.source = "requests"', JSON_BODY],
  variable: ['json_threat.source = "request.content"', JSON_BODY],
  spill: ["json_threat.container_depth = 1", { ...JSON_BODY, body: `"${"x".repeat(400_000)}"` }],
};

async function faults(gateway) {
  const facts = [];
  const note = (label, reply) => {
    if (reply.status === 200) return;
    facts.push(`fault ${label} is ${reply.status} ${JSON.parse(reply.text).fault.detail.errorcode}`);
  };
  note("route", await gateway.send("/nowhere"));
  note("path", await gateway.send("/%zz"));
  for (const [name, [, request]] of Object.entries(PROVOCATIONS)) {
    for (const _ of [1, 2]) note(name, await gateway.send(`/${name}`, request));
  }
  void gateway.send("/slots/held").catch(() => {});
  await until(() => gateway.seen.some(({ url }) => url === "/slots/held"));
  note("slots", await gateway.send("/slots"));
  return facts;
}

async function metrics(gateway) {
  const { text } = await gateway.admin("/metrics");
  const types = [...text.matchAll(/^# TYPE (\w+) (\w+)/gm)].map(([, name, type]) => `metric ${name} is a ${type}`);
  const labels = [...text.matchAll(/^(\w+)\{(.*)\}/gm)].flatMap(([, name, pairs]) =>
    [...pairs.matchAll(/(\w+)="(?:[^"\\]|\\.)*"/g)].map(([, label]) => `metric ${name} has the label ${label}`),
  );
  return [...types, ...labels];
}

async function routes(gateway) {
  const document = JSON.parse((await gateway.admin("/api/openapi.json")).text);
  const facts = [];
  for (const [target, operations] of Object.entries(document.paths)) {
    for (const [method, { responses, parameters = [] }] of Object.entries(operations)) {
      const route = `route ${method.toUpperCase()} ${target}`;
      facts.push(...parameters.map(({ name }) => `${route} takes ${name}`));
      facts.push(
        ...schemaFacts(document, responses[200]?.content?.["application/json"]?.schema ?? {}, `${route} reply`),
      );
    }
  }
  const plain = Object.keys(document.paths).filter((target) => document.paths[target].get && !target.includes("{"));
  for (const target of ["/", "/healthz", "/readyz", "/metrics", "/api/openapi.json", ...plain]) {
    facts.push(`route GET ${target} answers ${(await gateway.admin(target)).status}`);
  }
  return facts;
}

export async function surface() {
  const apis = Object.entries({ ...PROVOCATIONS, slots: ["ip.max_connections = 1"] });
  await using gateway = await startGateway({
    toml: apis.map(([name, [keys]]) => `[[api]]\npath = "/${name}"\n${keys}\n`).join(""),
    files: { "plugins/throw.js": 'export function onRequest() { throw new Error("no"); }' },
    origin: (request, response) => request.url.endsWith("/held") || response.end(),
    env: { TMPDIR: "/no/such/folder" },
  });
  const live = [...(await faults(gateway)), ...(await metrics(gateway)), ...(await routes(gateway))];
  return [...new Set([...keys(), ...flags(), ...live])];
}

if (import.meta.main) console.log((await surface()).join("\n"));
