import { type Change, compareSnapshots, type Effect, mayWeaken } from "../config/compare/index.ts";
import { cite } from "../config/read/source.ts";
import { type Paint, painter, type Style } from "../offline/terminal.ts";
import { defineCommand, useColor } from "./command.ts";
import { loadFolder } from "./load-folder.ts";

const MOST_APIS_NAMED = 20;

const MARKS: Readonly<Record<Effect, readonly [string, Style | undefined]>> = {
  weaker: ["**Weaker:** ", "red"],
  unknown: ["**May be weaker:** ", "yellow"],
  stronger: ["Stronger: ", "green"],
  neutral: ["", undefined],
};

/** A code span (CommonMark section 6.1), so that nothing in a policy file can become markup or mention someone. */
function code(text: string): string {
  const longest = Math.max(0, ...(text.match(/`+/g) ?? []).map(({ length }) => length));
  const fence = "`".repeat(longest + 1);
  return longest > 0 ? `${fence} ${text} ${fence}` : fence + text + fence;
}

function heading({ apis }: Change): string {
  if (apis.length === 0) return "### The gateway";
  const rest = apis.length - MOST_APIS_NAMED;
  const named = apis.slice(0, MOST_APIS_NAMED).map(({ label }) => code(label));
  return `### ${named.join(", ")}${rest > 0 ? ` and ${rest} more` : ""}`;
}

/** Markdown that also reads well in a terminal. APIs that have a change in common are named together. */
function formatChanges(changes: readonly Change[], summary: string, paint: Paint): string {
  const groups = Map.groupBy(changes, ({ apis }) => JSON.stringify(apis.map(({ label }) => label).sort()));
  const sections = groups.values().map((group) => {
    const lines = group.map(({ effect, subject, message, source }) => {
      const [mark, style] = MARKS[effect];
      return paint(`- ${mark}${code(`${subject} ${message}`)}${source ? ` (${code(cite(source))})` : ""}`, style);
    });
    return [paint(heading(group[0] as Change), "bold"), "", ...lines].join("\n");
  });
  return `${[summary, ...sections].join("\n\n")}\n`;
}

function summarize(total: number, weaker: number, unknown: number): string {
  if (total === 0) return "No request meets a change.";
  const risks = [weaker > 0 && `${weaker} weaker`, unknown > 0 && `${unknown} that may be weaker`].filter(Boolean);
  return `${total} ${total === 1 ? "change" : "changes"}: ${risks.join(", ") || "none is weaker"}.`;
}

export const command = defineCommand({
  summary: "Say what changes for each API between two gateway folders, and mark what is weakened",
  args: ["OLD", "NEW"],
  flags: {
    "fail-on-weaker": { description: "Exit with 1 if a protection is weakened, or may be" },
    json: { description: "Print the result as JSON" },
  },
  details: `It compares what requests meet, not text, and prints Markdown for a pull request:
  git worktree add /tmp/base main && sluice diff /tmp/base . --fail-on-weaker`,
  async run({ args: [old = "", now = ""], flags }) {
    const changes = compareSnapshots(await loadFolder({ dir: old }), await loadFolder({ dir: now }));
    const [weaker = 0, unknown = 0] = ["weaker", "unknown"].map(
      (kind) => changes.filter(({ effect }) => effect === kind).length,
    );
    process.stdout.write(
      flags.json
        ? `${JSON.stringify({ weaker, unknown, changes }, null, 2)}\n`
        : formatChanges(changes, summarize(changes.length, weaker, unknown), painter(useColor(process.stdout))),
    );
    return flags["fail-on-weaker"] && changes.some(mayWeaken) ? 1 : 0;
  },
});
