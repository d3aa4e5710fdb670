import { definePolicy } from "../../policy/policy.ts";
import { choice, converted, filePath, type Options, optional, size, table, text } from "../../schema/options.ts";

function parseBasePath(path: string): string {
  if (!/^(?:\/[^?#]*)?$/.test(path)) throw new Error('a base path is like "/v1", or "/" for none');
  return path.replace(/\/+$/, "");
}

function parseLimit(bytes: number): number {
  if (bytes === 0 || bytes > 64 * 2 ** 20) throw new Error("a body is parsed whole, so this is 1 byte to 64 MiB");
  return bytes;
}

const STRICTNESS = ["off", "dry_run", "check"] as const;

const schema = table(
  {
    file: filePath({ description: "An OpenAPI 3.0 or 3.1 document, in YAML or JSON. A change to it reloads." }),
    base_path: optional(
      converted(
        text({ description: "What comes before the document's paths. The default is the path of its first server." }),
        parseBasePath,
      ),
    ),
    unknown_operations: choice(["reject", "pass"], {
      default: "reject",
      weaker: (_, after) => after === "pass",
      description: "A request that the document does not describe gets 404 or 405, or goes on unchecked.",
    }),
    read_only: choice(["reject", "allow"], {
      default: "reject",
      weaker: (_, after) => after === "allow",
      description: "Whether a request may hold a `readOnly` property. It never has to.",
    }),
    responses: choice(STRICTNESS, {
      default: "off",
      weaker: (before, after) => STRICTNESS.indexOf(after) < STRICTNESS.indexOf(before),
      description: "A reply that does not fit is only logged under `dry_run`, and is a 502 under `check`.",
    }),
    max_body: converted(
      size({ default: "1MiB", weaker: "higher", description: "The largest body that is parsed; above it, 413." }),
      parseLimit,
    ),
  },
  { description: "Validates requests, and replies if asked, against an OpenAPI document." },
);

export type OpenApiOptions = Options<typeof schema>;

/** `[openapi]`. Its libraries are loaded only by a gateway that has one. */
export const openapi = definePolicy({
  key: "openapi",
  schema,
  refuses: true,
  build: async (options, context) => (await import("./load.ts")).load(options, context),
});
