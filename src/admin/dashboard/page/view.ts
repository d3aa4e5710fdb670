import type { Status } from "../../api/schema.ts";

export interface Refresh {
  readonly status: Status;
  readonly params: URLSearchParams;
  /** Aborted when a newer refresh starts, so that a late reply never overwrites a later one. */
  readonly signal: AbortSignal;
}

/** One screen. It is built when the operator goes to it, and then refreshed for as long as it is shown. */
export interface View {
  readonly title: string;
  readonly element: HTMLElement;
  /** Gets the focus when the view is shown. */
  readonly focus?: HTMLElement;
  refresh?(context: Refresh): void | Promise<void>;
  dispose?(): void;
}
