import { compileSnippet } from "../policies/nginx/compile.ts";
import { parseSnippet, SnippetError } from "../policies/nginx/syntax.ts";

interface Problem {
  readonly message: string;
  readonly offset: number;
  readonly hint?: string | undefined;
}

function problemsIn(snippet: string): Problem[] {
  const problems: Problem[] = [];
  compileSnippet(snippet, { error: (message, offset, hint) => problems.push({ message, offset, hint }), warn() {} });
  return problems;
}

/** Where each top-level directive starts. A snippet that does not parse is one piece. */
function pieceStarts(snippet: string): number[] {
  try {
    return parseSnippet(snippet).map(({ name }) => name.offset);
  } catch (error) {
    if (error instanceof SnippetError) return [0];
    throw error;
  }
}

/** `snippet` without the directives that `[nginx]` would refuse. `dropped` hears of each, with the reason. */
export function supportedDirectives(snippet: string, dropped: (directive: string, why: string) => void): string {
  let kept = snippet;
  // Dropping a `set` can break a directive that reads its variable, so this repeats.
  for (let problems = problemsIn(kept); problems.length > 0; problems = problemsIn(kept)) {
    const source = kept;
    const starts = [0, ...pieceStarts(source).slice(1)];
    const pieces = starts.map((start, i) => {
      const end = starts[i + 1];
      const problem = problems.find(({ offset }) => offset >= start && (end === undefined || offset < end));
      if (!problem) return source.slice(start, end);
      dropped(source.slice(start, end).trim(), [problem.message, problem.hint].filter(Boolean).join("; "));
      return "";
    });
    kept = pieces.join("");
  }
  return kept;
}
