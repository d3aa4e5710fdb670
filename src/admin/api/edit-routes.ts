/** The routes that edit. docs/console.md describes them. */
import { Elysia, t } from "elysia";
import { Editor, type EditorSources } from "../console/editor.ts";
import { addApi, type Planner, policyNamed, removeApi, setPolicy, undo } from "../console/edits.ts";
import { Refusal } from "../console/refusal.ts";
import { forms, tablesOf } from "../console/tables.ts";
import { Changes, Forms, Outcome, PolicyTable, Refused, Tables } from "./edit-schema.ts";

interface Call {
  readonly query: { readonly preview?: string };
  readonly request: Request;
  readonly set: { headers: Record<string, unknown> };
}

const id = t.Object({ id: t.String() });
const idAndPolicy = t.Object({ id: t.String(), policy: t.String({ description: "Such as `cors`." }) });

/** What every route that writes declares. A misspelt `preview` is refused, since it would write. */
const writes = {
  query: t.Object(
    { preview: t.Optional(t.String({ pattern: "^(true|false)$", description: "`true` writes nothing." })) },
    { additionalProperties: false },
  ),
  response: { 200: Outcome, 404: Refused, 409: Refused, 412: Refused, 422: Refused },
};
const json = (description: string) => ({ parse: "json" as const, body: t.Unknown({ description }) });

export function editRoutes(sources: EditorSources) {
  const editor = new Editor(sources);

  async function submit(plan: Planner, { query, request, set }: Call): Promise<Outcome> {
    const ifMatch = request.headers.get("if-match") ?? undefined;
    const outcome = await editor.submit(plan, { previewOnly: query.preview === "true", ifMatch });
    set.headers.etag = outcome.version;
    return outcome;
  }

  const app = new Elysia({ normalize: false }).onTransform(() => {
    if (sources.state().snapshot.gateway.adminEdit) return;
    throw new Refusal(403, "Editing is off: set admin_edit = true and admin_token in [gateway]");
  });

  for (const [kind, noun] of [
    ["apis", "Api"],
    ["endpoints", "Endpoint"],
  ] as const) {
    const whose = kind === "apis" ? "an API's" : "an endpoint's";
    const read = async (id: string, { set }: Pick<Call, "set">): Promise<Tables> => {
      const tables = await editor.withFolder((folder) => tablesOf(folder, { kind, id }));
      set.headers.etag = tables.version;
      return tables;
    };
    app
      .get(`/${kind}/:id/policies`, ({ params, set }) => read(params.id, { set }), {
        detail: { operationId: `list${noun}Policies`, summary: `Each of ${whose} own tables, and the outer ones` },
        params: id,
        response: { 200: Tables, 404: Refused, 409: Refused },
      })
      .get(
        `/${kind}/:id/policies/:policy`,
        async ({ params, set }) => {
          const { key } = policyNamed(params.policy);
          return (await read(params.id, { set })).policies.find((table) => table.key === key) as PolicyTable;
        },
        {
          detail: { operationId: `get${noun}Policy`, summary: `One of ${whose} own tables, and the outer one` },
          params: idAndPolicy,
          response: { 200: PolicyTable, 404: Refused, 409: Refused },
        },
      )
      .put(
        `/${kind}/:id/policies/:policy`,
        ({ params, body, query, request, set }) =>
          submit(setPolicy({ kind, id: params.id }, params.policy, body ?? null), { query, request, set }),
        {
          detail: { operationId: `set${noun}Policy`, summary: `Replace ${whose} own table` },
          params: idAndPolicy,
          ...json("The table; for a policy that repeats, a list of them."),
          ...writes,
        },
      )
      .delete(
        `/${kind}/:id/policies/:policy`,
        ({ params, query, request, set }) =>
          submit(setPolicy({ kind, id: params.id }, params.policy, undefined), { query, request, set }),
        {
          detail: {
            operationId: `remove${noun}Policy`,
            summary: `Remove ${whose} own table, so that the outer one applies`,
          },
          params: idAndPolicy,
          ...writes,
        },
      );
  }

  return app
    .post(
      "/endpoints/:id/apis",
      ({ params, body, query, request, set }) => submit(addApi(params.id, body), { query, request, set }),
      {
        detail: { operationId: "addApi", summary: "Add an API to an endpoint" },
        params: id,
        ...json("The keys of an `[[api]]` table."),
        ...writes,
      },
    )
    .delete("/apis/:id", ({ params, query, request, set }) => submit(removeApi(params.id), { query, request, set }), {
      detail: { operationId: "removeApi", summary: "Remove an API" },
      params: id,
      ...writes,
    })
    .get("/forms", forms, {
      detail: { operationId: "getForms", summary: "The schema of each policy's table, and of an API's" },
      response: { 200: Forms },
    })
    .get("/changes", () => editor.history(), {
      detail: { operationId: "listChanges", summary: "The latest changes that were made here" },
      response: { 200: Changes },
    })
    .post(
      "/changes/:id/undo",
      ({ params, query, request, set }) => submit(undo(Number(params.id)), { query, request, set }),
      {
        detail: { operationId: "undoChange", summary: "Put a file back as it was before a change" },
        params: id,
        ...writes,
      },
    );
}
