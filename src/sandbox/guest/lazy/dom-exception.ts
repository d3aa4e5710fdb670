/** WebIDL §2.8.1, for the names that arise here. */
const CODES = new Map([
  ["InvalidCharacterError", 5],
  ["NotSupportedError", 9],
  ["SyntaxError", 12],
  ["InvalidAccessError", 15],
  ["TypeMismatchError", 17],
  ["AbortError", 20],
  ["QuotaExceededError", 22],
  ["TimeoutError", 23],
  ["DataCloneError", 25],
]);

export class DOMException extends Error {
  constructor(message: unknown = "", name: unknown = "Error") {
    super(String(message));
    Object.defineProperty(this, "name", { value: String(name), configurable: true });
  }

  get code(): number {
    return CODES.get(this.name) ?? 0;
  }

  get [Symbol.toStringTag](): string {
    return "DOMException";
  }
}
