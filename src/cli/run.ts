import { parseAdmin, parseWorkers } from "../config/decode/overrides.ts";
import { parseListen } from "../net/listen.ts";
import { serve } from "../server/serve.ts";
import { defineCommand, FOLDER_FLAGS, UsageError } from "./command.ts";

const PARSERS = { listen: parseListen, admin: parseAdmin, workers: parseWorkers };

export const command = defineCommand({
  summary: "Serve a gateway folder.",
  args: ["[DIR]"],
  flags: {
    listen: { value: "HOST:PORT", description: "Where to serve, in place of gateway.listen" },
    admin: { value: "HOST:PORT|off", description: "The admin listener, in place of gateway.admin" },
    workers: { value: "N|auto", description: "How many threads serve, in place of gateway.workers" },
    "pid-file": { value: "PATH", description: "Where to keep the id of the process that serves" },
    ...FOLDER_FLAGS,
  },
  details: [
    "A change to the files, or SIGHUP, reloads them; SIGHUP and SIGUSR1 reopen the access log.",
    "SIGUSR2 hands the ports to the binary that is now at this one's path.",
    "SIGTERM, SIGQUIT and Ctrl-C let the requests in progress finish. A second Ctrl-C exits at once.",
  ].join("\n"),
  run({ args: [dir = "."], flags: { policies, plugins, "pid-file": pidFile, ...overrides } }) {
    for (const name of ["listen", "admin", "workers"] as const) {
      try {
        if (overrides[name] !== undefined) PARSERS[name](overrides[name]);
      } catch (error) {
        throw new UsageError(`--${name}: ${(error as Error).message}`);
      }
    }
    return serve({ dir, policiesDir: policies, pluginsDir: plugins, overrides, pidFile });
  },
});
