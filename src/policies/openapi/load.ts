import type { Behaviour, LoadContext } from "../../policy/policy.ts";
import { readContract } from "./contract.ts";
import { DocumentError, type Node, readDocument } from "./document.ts";
import type { OpenApiOptions } from "./index.ts";
import { stagesOf } from "./stages.ts";

/** Reads the document, and reports what is wrong with it and what of it is not enforced. */
export function load(options: OpenApiOptions, context: LoadContext): Behaviour {
  const { file, base_path: basePath, responses } = options;
  const unenforced = new Map<string, { first: Node; count: number }>();
  const note = (what: string, first: Node): void => void unenforced.getOrInsert(what, { first, count: 0 }).count++;
  try {
    const root = readDocument(file, context.files);
    const forbidsReadOnly = options.read_only === "reject";
    const contract = readContract(root, { basePath, forbidsReadOnly, checksReplies: responses !== "off" }, note);
    for (const [what, { first, count }] of unenforced) {
      context.warn(`not enforced${count > 1 ? ", here and elsewhere" : ""}: ${what}`, { key: "file", ...first.place });
    }
    const stages = stagesOf(contract, {
      passesUnknown: options.unknown_operations === "pass",
      hasOwnBase: basePath !== undefined,
      responses,
      dryRun: context.dryRun,
      maxBody: options.max_body,
    });
    const warning = "not enforced: the document's security asks for credentials, but no [auth] checks them";
    return { ...stages, expects: contract.isSecured ? { policy: "auth", warning } : undefined };
  } catch (error) {
    context.error((error as Error).message, { key: "file", ...(error instanceof DocumentError && error.place) });
    return {};
  }
}
