// Runs `serve()` from source and causes what a gateway cannot be asked to do, by a word on standard input.
import { serve } from "../../src/server/serve.ts";

const threads = [];
process.on("worker", (thread) => {
  threads.push(thread);
  thread.on("exit", () => threads.splice(threads.indexOf(thread), 1));
});

const MISHAPS = {
  "kill-oldest": () => threads[0].terminate(),
  "kill-all": () => threads.map((thread) => thread.terminate()),
  throw: () =>
    setTimeout(() => {
      throw new Error("thrown");
    }),
  reject: () => Promise.reject(new Error("rejected")),
};
process.stdin.on("data", (word) => void MISHAPS[String(word)]());

const [, listen, , admin, , workers] = process.argv.slice(2);
process.exit(await serve({ dir: ".", overrides: { listen, admin, workers } }));
