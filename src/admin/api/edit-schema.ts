/** The shapes of the routes that edit. */
import { type Static, Type } from "@sinclair/typebox";
import type { Shape } from "../../schema/shape.ts";
import { Diagnostic, EffectivePolicy } from "./schema.ts";
import { count, listOf, nullable, oneOf, text, time } from "./vocabulary.ts";

const Finding = Type.Object({
  ...Diagnostic.properties,
  field: nullable(
    listOf(Type.Union([text(), count()]), "The keys that lead to the value, from the API's table or the file's."),
  ),
});
export type Finding = Static<typeof Finding>;

export const Refused = Type.Object({ error: text(), findings: Type.Optional(listOf(Finding)) });

const schema = Type.Unsafe<Shape>(Type.Object({}, { description: "JSON Schema, with `unit` and `secret` added." }));

export const Forms = Type.Object({
  policies: listOf(
    Type.Object({
      key: text(),
      repeats: Type.Boolean({ description: "It takes a list of tables." }),
      always: Type.Boolean({ description: "It applies with its defaults where no table does." }),
      snippet: nullable(text("The key that holds a snippet.")),
      schema,
    }),
  ),
  api: schema,
});
export type Forms = Static<typeof Forms>;

export const PolicyTable = Type.Object({
  key: text(),
  own: Type.Unknown({
    description: "This level's table or tables as written, with secrets masked. Null if it has none.",
  }),
  outer: listOf(EffectivePolicy, "What applies without it."),
});
export type PolicyTable = Static<typeof PolicyTable>;

const version = text("The file's version, for `If-Match`. It is also the reply's `ETag`.");

export const Tables = Type.Object({
  name: text(),
  file: text(),
  endpoint: text("The `id` of the file's endpoint."),
  version,
  readOnly: nullable(text("Why the file cannot be written.")),
  policies: listOf(PolicyTable),
});
export type Tables = Static<typeof Tables>;

const Cases = Type.Object({
  passed: count(),
  failed: count(),
  failures: listOf(Type.Object({ name: text(), place: text(), reasons: listOf(text()) })),
  errors: listOf(Finding, "What kept the cases from running."),
});
export type Cases = Static<typeof Cases>;

export const Outcome = Type.Object({
  file: text(),
  summary: text(),
  diff: text("A unified diff, with secrets masked. Empty if nothing changes."),
  effects: listOf(Type.Object({ effect: oneOf(["weaker", "unknown", "stronger", "neutral"]), text: text() })),
  warnings: listOf(Finding, "What `sluice check` says of the changed folder."),
  cases: nullable(Cases),
  version,
  change: nullable(count("Its number in the history. Null if nothing was written.")),
  serving: nullable(Type.Boolean({ description: "Whether the reload that followed succeeded." })),
});
export type Outcome = Static<typeof Outcome>;

const Change = Type.Object({
  id: count(),
  at: time("When"),
  file: text(),
  summary: text(),
  diff: text(),
  undoable: Type.Boolean({ description: "The file is as this change left it." }),
});
export type Change = Static<typeof Change>;

export const Changes = Type.Object({ items: listOf(Change, "Newest first.") });
export type Changes = Static<typeof Changes>;
