import { expect, test } from "bun:test";
import fc from "fast-check";
import { choose, readLocations } from "../../src/import/nginx/locations.ts";
import { routesOf } from "../../src/import/nginx/order.ts";
import { routerRegex } from "../../src/import/nginx/regex.ts";
import { parsePathRegex } from "../../src/router/regex.ts";
import { Router } from "../../src/router/router.ts";

const run = { numRuns: 150 * Number(process.env.FUZZ_ROUNDS ?? 1), seed: Number(process.env.FUZZ_SEED ?? 1) };

const ending = fc.string({ unit: fc.constantFrom("a", "b", "a/", "b/"), maxLength: 3 });
const location = (args, proxies, nested = []) => ({
  name: "location",
  args,
  block: [...(proxies ? [{ name: "proxy_pass", args: [] }] : []), ...nested],
});

function level(parent, depth) {
  const regex = fc.constantFrom("a$", "^/a", "b/", "^/b/a|aa", "^/a/b?$").map((text) => location(["~", text]));
  const plain = fc.tuple(fc.constantFrom("", "", "=", "^~"), ending, fc.boolean()).chain(([modifier, end, proxies]) => {
    const nested = modifier === "=" || depth === 0 ? fc.constant([]) : level(parent + end, depth - 1);
    return nested.map((inner) => location([modifier, parent + end], proxies, inner));
  });
  const selector = ({ args: [modifier, path] }) => `${modifier.replace("^~", "")} ${path}`;
  return fc.uniqueArray(fc.oneof({ arbitrary: plain, weight: 3 }, regex), { maxLength: 2 + 2 * depth, selector });
}

test("the router takes each path to the location that nginx chooses", () => {
  const property = fc.property(level("/", 2), fc.array(ending, { minLength: 20 }), (nodes, endings) => {
    const hasRoot = nodes.some(({ args }) => args[0] !== "=" && args[1] === "/");
    const locations = readLocations(hasRoot ? nodes : [...nodes, location(["", "/"])], []);
    const router = new Router();
    for (const route of routesOf(locations)) {
      expect(router.add({ ...route, endpoint: { hosts: [], caseSensitive: true } })).toBeUndefined();
    }
    for (const path of endings.flatMap((end) => [`/${end}`, `/a/${end}`])) {
      const { api } = router.find("", path, "GET", true);
      const { location, addsSlash } = choose(locations, path);
      expect([path, api.location === location]).toEqual([path, true]);
      expect(api.addsSlash && `${path}/` === location.path).toBe(addsSlash);
    }
  });
  fc.assert(property, run);
});

test.each(["/\\.(?!ab).*", "/\\.(?!ab|ba)", "^/(?!a/|b).*$", "^/a(?!b)/(?=a)b?", "^/(a)\\1"])(
  "the router's spelling of %s matches the same paths, or more if it says so",
  (written) => {
    const { regex, isWider } = routerRegex(written, false);
    const [theirs, ours] = [new RegExp(written), parsePathRegex(regex, true)];
    const paths = fc.string({ unit: fc.constantFrom("a", "b", "/", "/."), maxLength: 6 }).map((end) => `/${end}`);
    const agree = (path) => ours.test(path) === theirs.test(path) || (isWider && ours.test(path));
    fc.assert(fc.property(paths, agree), run);
    expect(isWider).toBe(/\(\?=|\\1/.test(written));
  },
);
