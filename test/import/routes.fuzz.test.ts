import { expect, test } from "bun:test";
import fc from "fast-check";
import { divide, within } from "../../src/import/apigee/routes.ts";
import { parseCondition } from "../../src/policies/fault-rule/condition.ts";
import { compileCondition } from "../../src/policies/fault-rule/evaluate.ts";
import { Router } from "../../src/router/router.ts";

const run = { numRuns: 300 * Number(process.env.FUZZ_ROUNDS ?? 1), seed: Number(process.env.FUZZ_SEED ?? 1) };

const pathOf = (...segments) =>
  fc.array(fc.constantFrom(...segments), { minLength: 1, maxLength: 3 }).map((all) => `/${all.join("/")}`);
const comparison = fc.oneof(
  fc.tuple(pathOf("a", "b", "*"), fc.constantFrom("", "/**")).map((parts) => `proxy.pathsuffix ~/ "${parts.join("")}"`),
  pathOf("a", "b").map((path) => `proxy.pathsuffix != "${path}"`),
  fc.constantFrom('request.verb = "POST"', 'request.verb != "PUT"'),
);
const condition = fc
  .tuple(comparison, fc.constantFrom("and", "or", "and not"), comparison)
  .map((parts) => parseCondition(parts.join(" ")));
const request = fc.record({
  "request.verb": fc.constantFrom("POST", "PUT", "PATCH"),
  "proxy.pathsuffix": pathOf("a", "b", "c"),
});

test("the router takes each request to the first flow whose condition holds", () => {
  const property = fc.property(
    fc.array(condition, { maxLength: 4 }),
    fc.array(request, { minLength: 20 }),
    (flows, requests) => {
      const router = new Router();
      const firstFlow = (division) => flows.findIndex((flow) => within(flow, division));
      for (const { paths, methods, outcome } of divide(flows, firstFlow, String)) {
        const path = `/${paths.segments.map((segment, i) => segment ?? `:p${i}`).join("/")}`;
        const api = { path, methods, outcome, match: paths.exact ? "exact" : "prefix", endpoint: { hosts: [] } };
        expect(router.add(api)).toBeUndefined();
      }
      const tests = flows.map((flow) => compileCondition(flow, (name) => (values) => values[name]));
      for (const values of requests) {
        const { api } = router.find("", values["proxy.pathsuffix"], values["request.verb"], true);
        expect(api.outcome).toBe(tests.findIndex((holds) => holds(values)));
      }
    },
  );
  fc.assert(property, run);
});
