export type LogFields = Readonly<Record<string, string | number | boolean | undefined>>;

/** Diagnostics for the operator. Writing never blocks a request. */
export interface Log {
  info(message: string, fields?: LogFields): void;
  warn(message: string, fields?: LogFields): void;
  error(message: string, fields?: LogFields): void;
}
