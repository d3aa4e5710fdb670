/** OASValidation, as `[openapi]`. */
import path from "node:path";
import { operationsOf } from "../../policies/openapi/document.ts";
import { withDocument } from "../openapi/files.ts";
import { type Draft, failureOf } from "./draft.ts";
import { find, textOf } from "./elements.ts";
import { decodeXml } from "./encoding.ts";
import type { Run } from "./flows.ts";
import type { Reading } from "./steps.ts";

/** Puts a document and the files that it refers to beside the result. Gives its path from there. */
function attachDocument(resource: string, { bundle, folder }: Reading): string {
  if (!folder) throw new Error("it can be copied only with --out");
  const home = path.resolve("/resources/oas");
  const text = (file: string): string => {
    const bytes = bundle.documents.get(path.relative(home, file));
    if (!bytes) throw new Error(`${path.relative(home, file)} is not in resources/oas`);
    return decodeXml(bytes);
  };
  return withDocument(path.join(home, resource), { text, realPath: (file) => file }, ({ root, files }) => {
    operationsOf(root);
    for (const [name, content] of files) folder.attachments[`${folder.name}.openapi/${name}`] = content;
    return `${folder.name}.openapi/${resource}`;
  });
}

export function oasValidation(run: Run, draft: Draft): void {
  const { file, root } = run.policy;
  const refused =
    find(root, "Options", "AllowUnspecifiedParameters")?.children.filter(({ text }) => text === "false") ?? [];
  if (refused.length > 0) {
    draft.close(
      run,
      "refuses parameters that its document does not name",
      "accept that [openapi] lets them pass, or use a [[api.plugin]]",
    );
  }
  if (!/^(?:request|message)$/.test(textOf(root, "Source") ?? "request") || draft.tables.has("openapi")) {
    draft.close(run, "checks another message or a second document", "check that in a [[api.plugin]]");
    return;
  }
  const resource = textOf(root, "OASResource")?.replace(/^oas:\/\//, "") ?? "";
  try {
    const document = draft.reading.documents.getOrInsertComputed(resource, () =>
      attachDocument(resource, draft.reading),
    );
    draft.tables.set("openapi", { keys: { file: document, base_path: draft.basePath }, run });
  } catch (error) {
    draft.close(run, `has no document: ${(error as Error).message}`, "add [api.openapi] with its file");
    return;
  }
  if (textOf(root, "Options", "ValidateMessageBody") !== "true")
    draft.notes.add(file, "Sluice checks request bodies too");
  draft.failures.push(failureOf(run, "OASValidation", "Failed", 'fault.policy = "openapi"'));
}
