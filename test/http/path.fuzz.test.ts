import { expect, test } from "bun:test";
import fc from "fast-check";
import { isPlainPath, PathError, resolveDots } from "../../src/http/path.ts";
import { Miss, Router } from "../../src/router/router.ts";

const options = { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: 20_000 * Number(process.env.FUZZ_ROUNDS ?? 1) };
const PIECES = "/ / / / . .. %2e %2E %2f %5c \\ ; %3b admin ADMIN %61dmin x %25 % %00 %c0%ae".split(" ");
const paths = fc.array(fc.constantFrom(...PIECES), { maxLength: 10 }).map((pieces) => `/${pieces.join("")}`);

const decode = (text) => text.replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
function resolve(segments) {
  const kept = [];
  for (const segment of segments)
    segment === ".." ? kept.pop() : segment !== "" && segment !== "." && kept.push(segment);
  return kept;
}

/** How different kinds of server find a path's segments. */
const SERVERS = {
  "decodes, then splits": (path) => resolve(decode(path).split("/")),
  "splits, then decodes": (path) => resolve(path.split("/").map(decode)),
  "drops parameters first": (path) => resolve(decode(path.replace(/;[^/]*/g, "")).split("/")),
  "takes backslashes for slashes": (path) => resolve(decode(path).split(/[/\\]/)),
};

test("no path that some server reads as /admin is routed elsewhere", () => {
  const router = new Router({});
  const endpoint = { hosts: [], caseSensitive: false, unrouted: {} };
  for (const path of ["/", "/admin"]) router.add({ path, match: "prefix", endpoint });
  let guarded = 0;
  const property = fc.property(paths, (path) => {
    let forwarded = path;
    try {
      if (!isPlainPath(path)) forwarded = resolveDots(path);
    } catch (error) {
      return error instanceof PathError;
    }
    const found = router.find("a.test", forwarded, "GET", isPlainPath(path));
    if (!Object.values(SERVERS).some((read) => read(forwarded)[0]?.toLowerCase() === "admin")) return true;
    guarded++;
    return found instanceof Miss || found.api.path === "/admin";
  });
  fc.assert(property, options);
  expect(guarded).toBeGreaterThan(100);
});
