/** However many large bodies are being checked, other requests wait for about this many bytes of them. */
const BYTES_PER_TURN = 1024 * 1024;

const waiting: { readonly bytes: number; readonly resume: () => void }[] = [];

function release(): void {
  for (let left = BYTES_PER_TURN; left > 0; ) {
    const next = waiting.shift();
    if (next === undefined) return;
    left -= next.bytes;
    next.resume();
  }
  if (waiting.length > 0) setImmediate(release);
}

/** For work on `bytes` bytes: resolves in a later turn of the event loop, after the work that asked before. */
export function nextTurn(bytes: number): Promise<void> {
  return new Promise((resume) => {
    if (waiting.push({ bytes, resume }) === 1) setImmediate(release);
  });
}
