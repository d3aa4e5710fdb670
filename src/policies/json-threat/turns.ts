/** However many bodies are being scanned, other requests wait for no more than this many slices. */
const PER_TURN = 4;

const waiting: (() => void)[] = [];

function release(): void {
  for (const resume of waiting.splice(0, PER_TURN)) resume();
  if (waiting.length > 0) setImmediate(release);
}

/** Resolves in a later turn of the event loop, once the scans that asked before have had theirs. */
export function nextTurn(): Promise<void> {
  return new Promise((resume) => {
    if (waiting.push(resume) === 1) setImmediate(release);
  });
}
