import type { Forms, PolicyTable, Tables } from "../../../api/edit-schema.ts";
import { ApiError, call } from "../client.ts";
import { type Child, h, update } from "../dom.ts";
import { modeOf, PolicyForm } from "../editing/policy-form.ts";
import { Review } from "../editing/review.ts";
import { previewForm, showFindings } from "../editing/submitting.ts";
import { type Keys, prose } from "../editing/table-form.ts";
import { current, linkTo, linkWith } from "../location.ts";
import type { View } from "../view.ts";
import { aside, badge, code, empty, heading, notice } from "../widgets.ts";
import { diagnosticRow } from "./configuration.ts";

type Form = Forms["policies"][number];

function stateBadge(table: PolicyTable, form: Form): Child {
  const mode = modeOf(table, form);
  if (mode === "off") return badge("Off", "bad");
  if (mode === "outer") return table.outer.some(({ level }) => level !== "default") && badge("Inherited");
  return ([table.own].flat() as Keys[]).some((keys) => keys.dry_run)
    ? badge("Dry run", "warn")
    : badge("Own", "accent");
}

/** Why there is nothing to edit. Other errors are the shell's to show. */
export function cannotEdit(error: unknown): Child {
  if (!(error instanceof ApiError && [403, 404, 409].includes(error.status))) throw error;
  const { findings } = error;
  return [
    notice("warn", "This cannot be edited.", `${error.message}.`),
    findings.length > 0 && h("ul", { class: "card rows" }, findings.map(diagnosticRow)),
  ];
}

export function editorView(kind: "apis" | "endpoints", id: string): View {
  const isApi = kind === "apis";
  const route = `${kind}/${id}/policies`;
  const top = h("div", { class: "stack" }, empty("Loading…", null));
  const policies = h("nav", { class: "card policies", "aria-label": "Policies" });
  const middle = h("div");
  /** What was typed stays while another policy is looked at. */
  const drafts = new Map<string, PolicyForm>();
  let loaded: readonly [Forms, Tables] | undefined;
  let shown: PolicyForm | undefined;

  const review = new Review({
    onFindings: (findings) => showFindings(middle, findings, (finding) => shown?.mark(finding)),
    onChanged: () => load().then(draw),
  });
  const body = h("div", { class: "editor", hidden: true }, policies, middle, review.element);

  async function load(signal?: AbortSignal): Promise<void> {
    loaded = await Promise.all([call<Forms>("forms", signal), call<Tables>(route, signal)]);
    drafts.clear();
  }

  function draw(): void {
    if (!loaded) return;
    const [forms, { name, file, endpoint, version, readOnly, policies: tables }] = loaded;
    const form =
      forms.policies.find(({ key }) => key === current().params.get("policy")) ?? (forms.policies[0] as Form);
    const tableOf = ({ key }: Form): PolicyTable => tables.find((table) => table.key === key) as PolicyTable;
    const global = h("a", { href: linkTo(`/endpoints/${endpoint}/edit`, { policy: form.key }) }, "its global policies");
    const summary = isApi
      ? ["For this API alone. It is in ", code(file), ", under ", global, "."]
      : "Global policies: they cover every API of this endpoint that has none of its own.";
    update(top, heading(`Policies of ${name}`, summary), readOnly && notice("warn", "Read-only.", `${readOnly}.`));
    update(
      policies,
      forms.policies.map((each) =>
        h(
          "a",
          { href: linkWith({ policy: each.key }), "aria-current": each === form && "true" },
          h("span", {}, each.key),
          stateBadge(tableOf(each), each),
        ),
      ),
    );
    body.hidden = false;

    const draft = drafts.get(form.key) ?? new PolicyForm(form, tableOf(form), isApi);
    drafts.set(form.key, draft);
    if (draft === shown) return;
    if (shown?.form.key !== form.key) review.reset();
    shown = draft;
    const propose = () => {
      const table = draft.read();
      return {
        method: table === undefined ? "DELETE" : "PUT",
        route: `${route}/${form.key}`,
        body: table,
        version,
      } as const;
    };
    const title = h("header", {}, h("h2", {}, form.key), aside(prose(form.schema.description)));
    middle.replaceChildren(previewForm(review, propose, title, draft.element));
  }

  const back = h(
    "a",
    { class: "back", href: linkTo(isApi ? `/apis/${id}` : "/endpoints") },
    isApi ? "← The API" : "← All endpoints",
  );
  return {
    title: "Edit policies",
    element: h("div", {}, back, h("div", { class: "stack" }, top, body)),
    async refresh({ signal }) {
      try {
        if (!loaded) await load(signal);
        draw();
      } catch (error) {
        update(top, cannotEdit(error));
      }
    },
  };
}
