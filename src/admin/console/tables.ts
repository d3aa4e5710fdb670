/** What the console's forms are made from, and what they are filled with. */
import { apiTable } from "../../config/decode/tables.ts";
import { POLICIES } from "../../policies/index.ts";
import { shapeOf } from "../../schema/shape.ts";
import { effective } from "../api/catalog.ts";
import type { Forms, Tables } from "../api/edit-schema.ts";
import { endpointId } from "../api/ids.ts";
import { readOnlyNotice, versionOf } from "./editor.ts";
import { locate, ownerOf, type Target } from "./edits.ts";
import type { Folder } from "./folder.ts";
import { API_SHAPE, policyShape } from "./leaves.ts";
import { masked } from "./masks.ts";

export function forms(): Forms {
  const policies = POLICIES.map((policy) => ({
    key: policy.key,
    repeats: policy.repeats !== undefined,
    always: policy.always === true,
    snippet: policy.snippet ?? null,
    schema: policyShape(policy),
  }));
  return { policies, api: shapeOf(apiTable) };
}

export function tablesOf(folder: Folder, target: Target): Tables {
  const { snapshot } = folder;
  const { file, api, index } = locate(folder, target);
  const own = masked(ownerOf(file.document.value, index), API_SHAPE, snapshot.redact);
  const outer = (api?.endpoint ?? snapshot.router).unrouted.policies;
  return {
    name: api ? snapshot.redact(api.name) : file.name,
    file: file.name,
    endpoint: endpointId({ file: file.name }),
    version: versionOf(file.document),
    readOnly: readOnlyNotice(file) ?? null,
    policies: POLICIES.map(({ key }) => ({
      key,
      own: own[key] ?? null,
      outer: outer.filter(({ policy }) => policy.key === key).map((applied) => effective(snapshot, applied)),
    })),
  };
}
