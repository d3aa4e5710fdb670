import type { TObject, TSchema } from "@sinclair/typebox";
import type { InternalRoute } from "elysia";
import { version } from "../../../package.json";
import { Problem } from "./schema.ts";

/** What each of the API's routes declares. */
interface Declaration {
  readonly detail: { readonly operationId: string; readonly summary: string };
  readonly params?: TObject;
  readonly query?: TObject;
  readonly body?: TSchema;
  readonly response: Readonly<Record<number, TSchema>>;
}

const OUTCOMES: Readonly<Record<string, string>> = {
  200: "Success.",
  400: "The request is not valid.",
  401: "The token is missing or wrong.",
  403: "The Host or the Origin is foreign, the request was forwarded, or it needs admin_edit.",
  404: "There is no such thing.",
  409: "The files cannot take the change as they are: they changed meanwhile, do not load, or are read-only.",
  412: "The file is not of the version in If-Match.",
  422: "The change fails `sluice check`, or the console may not make it.",
};

/** TypeBox schemas are JSON Schema, as OpenAPI 3.1 wants, so the routes' own declarations go in as they are. */
export function openApiDocument(routes: readonly InternalRoute[]): Record<string, unknown> {
  const paths: Record<string, Record<string, unknown>> = {};
  for (const { method, path, hooks } of routes) {
    const template = path.replace(/:(\w+)/g, "{$1}");
    paths[template] = { ...paths[template], [method.toLowerCase()]: operation(hooks as Declaration) };
  }
  return {
    openapi: "3.1.0",
    info: { title: "Sluice admin API", version, description: "The policy files are the source of truth." },
    components: { securitySchemes: { adminToken: { type: "http", scheme: "bearer" } } },
    // The empty alternative is a gateway without admin_token.
    security: [{ adminToken: [] }, {}],
    paths,
  };
}

function operation({ detail, params, query, body, response }: Declaration): object {
  const json = (schema: TSchema) => ({ "application/json": { schema } });
  const responses = Object.entries({ 400: Problem, 401: Problem, 403: Problem, ...response }).map(
    ([status, schema]) => [status, { description: OUTCOMES[status], content: json(schema) }],
  );
  return {
    ...detail,
    parameters: [...parameters("path", params), ...parameters("query", query)],
    requestBody: body && { required: true, content: json(body) },
    responses: Object.fromEntries(responses),
  };
}

function parameters(place: "path" | "query", object: TObject | undefined): object[] {
  return Object.entries(object?.properties ?? {}).map(([name, schema]) => ({
    name,
    in: place,
    required: object?.required?.includes(name) ?? false,
    schema,
  }));
}
