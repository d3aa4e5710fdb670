/** However many large bodies are being checked, other requests wait for about this many bytes of them. */
const BYTES_PER_TURN = 1024 * 1024;

const waiting: { readonly bytes: number; readonly resume: () => void }[] = [];

/** After a turn as long as this, the thread is left to others for a while: a request needs several turns. */
const LONG_TURN_MS = 20;
const REST_MS = 10;

function release(): void {
  const start = performance.now();
  for (let left = BYTES_PER_TURN; left > 0; ) {
    const next = waiting.shift();
    if (next === undefined) return;
    left -= next.bytes;
    next.resume();
  }
  if (waiting.length === 0) return;
  setImmediate(() => (performance.now() - start < LONG_TURN_MS ? release() : setTimeout(release, REST_MS)));
}

/** For work on `bytes` bytes: resolves in a later turn of the event loop, after the work that asked before. */
export function nextTurn(bytes: number): Promise<void> {
  return new Promise((resume) => {
    if (waiting.push({ bytes, resume }) === 1) setImmediate(release);
  });
}
