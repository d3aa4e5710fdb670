import { policyFileSchema } from "../config/decode/json-schema.ts";
import { defineCommand } from "./command.ts";

export const command = defineCommand({
  summary: "Print the JSON Schema of a policy file, for editors",
  flags: {},
  details: `Save it with "sluice schema > sluice.schema.json", and start each policy file with this line:
  #:schema ../sluice.schema.json`,
  run() {
    process.stdout.write(`${JSON.stringify(policyFileSchema(), null, 2)}\n`);
    return 0;
  },
});
