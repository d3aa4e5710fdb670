import type { CaseResult, Failure } from "./run-case.ts";
import type { Paint } from "./terminal.ts";

function failureLines(file: string, { line, step, request, key, expected, actual }: Failure, paint: Paint): string[] {
  const which = [step > 1 && `step ${step}`, request > 1 && `request ${request}`].filter(Boolean).join(", ");
  return [
    paint(`${file}:${line}: ${key}${which && ` (${which})`}`),
    `  expected  ${paint(expected, "green")}`,
    `  actual    ${paint(actual, "red")}`,
  ];
}

function caseLines({ name, file, line, passed, failures, notes, mistakes }: CaseResult, paint: Paint): string[] {
  const warnings = mistakes.map((mistake) => `${paint("warning", "yellow")} ${paint(mistake)}`);
  const indented = (details: string[]): string[] => details.map((detail) => `        ${detail}`);
  if (passed) return [`  ${paint("ok", "green")}    ${paint(name)}`, ...indented(warnings)];
  const details = [
    ...failures.flatMap((failure) => failureLines(file, failure, paint)),
    ...warnings,
    ...notes.filter((note) => !mistakes.some((mistake) => note.startsWith(mistake))).map((note) => paint(note, "dim")),
  ];
  const title = `  ${paint("FAIL", "red")}  ${paint(name, "bold")}  ${paint(`${file}:${line}`, "dim")}`;
  return [title, ...indented(details)];
}

/** The results by file, for a terminal. */
export function formatResults(cases: readonly CaseResult[], paint: Paint): string {
  const lines = [...Map.groupBy(cases, ({ file }) => file)].flatMap(([file, own]) => [
    paint(file, "bold"),
    ...own.flatMap((result) => caseLines(result, paint)),
    "",
  ]);
  const failed = cases.filter(({ passed }) => !passed).length;
  return `${[...lines, paint(`${cases.length - failed} passed, ${failed} failed`, failed > 0 ? "red" : "green")].join("\n")}\n`;
}
