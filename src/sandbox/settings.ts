import type { UpstreamSettings } from "../upstream/settings.ts";
import type { NetGrant } from "./permissions.ts";

/** One `[[plugin]]` table. Times are milliseconds and sizes are bytes. */
export interface PluginSettings {
  readonly name: string;
  readonly script: string;
  readonly config: unknown;
  readonly requestBody: boolean;
  readonly responseBody: boolean;
  readonly cpuMs: number;
  readonly memory: number;
  readonly fetchTimeout: number;
  readonly fetchMaxBody: number;
  readonly maxWait: number;
  readonly storeSize: number;
  readonly continueOnError: boolean;
  readonly dryRun: boolean;
  readonly net: readonly NetGrant[];
  /** Each has one member. */
  readonly upstreams: readonly UpstreamSettings[];
  /** The granted environment variables. One that is not set is undefined. */
  readonly env: Readonly<Record<string, string | undefined>>;
}

/** The largest body that a script can read: its bytes, its text and what is parsed from it must all fit. */
export function maxReadableBody({ memory }: PluginSettings): number {
  return Math.floor(memory / 4);
}
