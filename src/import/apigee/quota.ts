/** Quota, as `[[quota]]`. */
import type { Section } from "../result.ts";
import { type Draft, failureOf } from "./draft.ts";
import { find, others, textOf } from "./elements.ts";
import type { Run } from "./flows.ts";

const HEADER = "[[api.quota]]";
const SECONDS: Readonly<Record<string, number>> = { second: 1, minute: 60, hour: 3600, day: 86_400, week: 604_800 };
const WINDOWS = [
  ["day", 86_400],
  ["h", 3600],
  ["m", 60],
  ["s", 1],
] as const;

/** Sluice's counts are always exact and shared, which is the most that these ask for. */
const ACCURACY = ["Distributed", "Synchronous", "AsynchronousConfiguration", "PreciseAtSecondsLevel", "StartTime"];
const READ = ["Allow", "Interval", "TimeUnit", "Identifier", "UseQuotaConfigInAPIProduct", ...ACCURACY];

/** The window that is no longer than Apigee's, and how many of them that is. */
function windowOf(interval: number, unit: string): readonly [name: string, count: number] | undefined {
  if (unit === "month") return ["month", interval];
  const seconds = interval * (SECONDS[unit] ?? Number.NaN);
  const [name, length] = WINDOWS.find(([, length]) => seconds % length === 0) ?? [];
  return name && length ? [name, seconds / length] : undefined;
}

function countedBy(variable: string): string | undefined {
  if (/^(?:proxy\.)?client\.(?:resolved\.)?ip$/.test(variable)) return "ip";
  if (/^(?:verifyapikey\.[^.]+\.)?(?:client_id|developer\.app\.(?:id|name))$/.test(variable)) return "consumer";
  const [, header, claim] = /^request\.header\.([\w-]+)$|^jwt\.[^.]+\.decoded\.claim\.([\w-]+)$/.exec(variable) ?? [];
  return header ? `header:${header.toLowerCase()}` : claim && `claim:${claim}`;
}

export function quota(run: Run, draft: Draft): void {
  const { name, file, root } = run.policy;
  const defaults = find(root, "UseQuotaConfigInAPIProduct", "DefaultConfig");
  const source = defaults ?? root;
  const allowed = Number(find(source, "Allow")?.attributes.count ?? textOf(source, "Allow"));
  const [unit, windows = 1] =
    windowOf(Number(textOf(source, "Interval")), textOf(source, "TimeUnit")?.toLowerCase() ?? "") ?? [];
  const count = Math.floor(allowed / windows);
  const unread = [...others(root, READ), ...others(find(root, "Allow"), [])].filter(
    (other) => textOf(root, other) !== "false",
  );
  if (unread.length > 0 || !unit || !(count >= 1 && count <= Number.MAX_SAFE_INTEGER)) {
    const problem =
      unread.length > 0 ? `has <${unread.join(">, <")}>` : "has no limit in the bundle that [[quota]] can hold";
    draft.close(run, problem, `add ${HEADER} with a limit`);
    return;
  }
  const limit = `${count}/${unit}`;
  if (windows > 1) draft.notes.add(file, `Sluice has no window of that length, so the limit is ${limit}`);
  if (root.attributes.type && root.attributes.type !== "default")
    draft.notes.add(file, "its windows are fixed, and aligned to UTC");
  if (defaults || find(root, "Allow")?.attributes.countRef) {
    draft.notes.add(
      file,
      `only the default of ${limit} is in the bundle: with by = "consumer", overrides can hold apps' own limits`,
    );
  }
  const identifier = find(root, "Identifier")?.attributes.ref?.trim() || (defaults && "client_id");
  const by = identifier ? countedBy(identifier) : undefined;
  if (identifier && !by) draft.notes.add(file, `all clients share one count, not one for each ${identifier}`);
  draft.quotas.push({ header: HEADER, keys: { name, limit, by: by ?? "all" } });
  draft.failures.push(failureOf(run, "ratelimit", "QuotaViolation", 'fault.name = "QuotaExceeded"'));
}

/** A Quota has one count wherever it is attached. So one that several APIs have is the file's, and off in the others. */
export function shareQuotas(tables: readonly Section[]): Section[] {
  const uses = Map.groupBy(
    tables.filter(({ header }) => header === HEADER),
    ({ keys }) => keys.name,
  );
  const shared = new Map([...uses].filter(([, all]) => all.length > 1));
  const apis: Section[][] = [];
  for (const table of tables) {
    if (table.header === "[[api]]") apis.push([]);
    apis.at(-1)?.push(table);
  }
  const isShared = ({ header, keys }: Section): boolean => header === HEADER && shared.has(keys.name);
  return [
    ...shared.values().map(([first]) => ({ header: "[[quota]]", keys: first?.keys ?? {} })),
    ...apis.flatMap((own) => {
      const lacking = [...shared.keys()].filter(
        (name) => !own.some((table) => isShared(table) && table.keys.name === name),
      );
      return [
        ...own.filter((table) => !isShared(table)),
        ...lacking.map((name) => ({ header: HEADER, keys: { name, enabled: false } })),
      ];
    }),
  ];
}
