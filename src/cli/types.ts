import declarations from "../sandbox/generated/types.txt";
import { defineCommand } from "./command.ts";

export const command = defineCommand({
  summary: "Print the TypeScript declarations for plugins.",
  flags: {},
  details: "For completion in an editor:\n  sluice types > plugins/sluice.d.ts",
  run() {
    process.stdout.write(declarations);
    return 0;
  },
});
