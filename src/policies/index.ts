import type { Policy } from "../policy/policy.ts";
import { auth } from "./auth/index.ts";
import { compress } from "./compress/index.ts";
import { cors } from "./cors.ts";
import { csrf } from "./csrf/index.ts";
import { faultRule } from "./fault-rule/index.ts";
import { files } from "./files/index.ts";
import { forward } from "./forward.ts";
import { health } from "./health.ts";
import { ip } from "./ip.ts";
import { jsonThreat } from "./json-threat/index.ts";
import { load } from "./load.ts";
import { nginx } from "./nginx/index.ts";
import { openapi } from "./openapi/index.ts";
import { plugin } from "./plugin.ts";
import { quota } from "./quota/index.ts";
import { requirePolicy } from "./require.ts";
import { retry } from "./retry.ts";

/** Every policy. Within a phase, their stages run in this order. */
export const POLICIES: readonly Policy[] = [
  forward,
  ip,
  auth,
  requirePolicy,
  csrf,
  quota,
  nginx,
  jsonThreat,
  openapi,
  plugin,
  load,
  files,
  cors,
  compress,
  faultRule,
  health,
  retry,
];
