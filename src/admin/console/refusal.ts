import type { Path } from "../../config/edit/values.ts";
import type { Finding } from "../api/edit-schema.ts";

/** Why nothing was written. Its texts hold no secret. */
export class Refusal extends Error {
  constructor(
    readonly status: 403 | 404 | 409 | 412 | 422,
    message: string,
    readonly findings: readonly Finding[] = [],
  ) {
    super(message);
  }
}

/** A value that the console may not write. `field` leads to it from the API's or the file's table. */
export function notAllowed(field: Path, message: string, hint = "make this change in the file"): Refusal {
  const finding = { severity: "error" as const, place: "", field, message, hint };
  return new Refusal(422, `${field.join(".")}: ${message}`, [finding]);
}
