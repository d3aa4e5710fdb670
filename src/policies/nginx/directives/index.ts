/** Every directive that works. fates.ts has the others. */
import type { Definition } from "../program.ts";
import { ACCESS } from "./access.ts";
import { AUTH } from "./auth.ts";
import { CONTENT } from "./content.ts";
import { COOKIES } from "./cookies.ts";
import { ERROR_PAGES } from "./error-page.ts";
import { EXPIRES } from "./expires.ts";
import { FILES } from "./files.ts";
import { GEO } from "./geo.ts";
import { LIMITS } from "./limits.ts";
import { MAP } from "./map.ts";
import { REDIRECTS } from "./redirects.ts";
import { REFERERS } from "./referers.ts";
import { REQUEST_HEADERS } from "./request-headers.ts";
import { RESPONSE_HEADERS } from "./response-headers.ts";
import { SCRIPT } from "./script.ts";
import { SPELLED } from "./spelled.ts";
import { SUB_FILTER } from "./sub-filter.ts";

export const DIRECTIVES: ReadonlyMap<string, Definition> = new Map(
  Object.entries<Definition>({
    // These three hold other directives, so the compiler reads them itself.
    if: {
      usage: "(CONDITION) { … }",
      repeats: true,
      guards: true,
      outsideIf: 'record each test with "set", then test the result',
    },
    include: { usage: "FILE", repeats: true, guards: true },
    limit_except: { usage: "METHOD… { … }", guards: true },
    ...SCRIPT,
    ...MAP,
    ...GEO,
    ...REFERERS,
    ...LIMITS,
    ...ACCESS,
    ...AUTH,
    ...REQUEST_HEADERS,
    ...SPELLED,
    ...FILES,
    ...ERROR_PAGES,
    ...REDIRECTS,
    ...COOKIES,
    ...RESPONSE_HEADERS,
    ...EXPIRES,
    ...CONTENT,
    ...SUB_FILTER,
  }),
);
