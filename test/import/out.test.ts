import { expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { folder, sluice } from "../support/gateway.ts";
import { proxy, routeTo, step, tag, target } from "./apigee-xml.ts";

const ERDA = { "Shop.test.json": '{"cors":{"switch":true,"credentials":false}}' };
const importInto = (home) => sluice(["import", "erda", "Shop.test.json", "--out", "gateway"], { cwd: home.dir });

test("--out writes a folder that loads, and never overwrites it", () => {
  using home = folder(ERDA);
  const file = path.join("gateway", "policies", "shop_test.toml");
  expect(importInto(home)).toEqual({ status: 0, stdout: `Wrote ${file}\n`, stderr: "" });
  expect(sluice(["check", "gateway"], { cwd: home.dir }).status).toBe(0);

  fs.writeFileSync(path.join(home.dir, file), "# Mine");
  expect(importInto(home)).toMatchObject({ status: 1, stderr: expect.stringContaining(`overwrite ${file}`) });
  expect(fs.readFileSync(path.join(home.dir, file), "utf8")).toBe("# Mine");
});

test("--out leaves a folder as it was if the import would stop it from loading", () => {
  using home = folder({ ...ERDA, "gateway/policies/app.toml": 'upstream = "http://127.0.0.1:3001"' });
  expect(importInto(home)).toMatchObject({ status: 1, stderr: expect.stringContaining("would no longer load") });
  expect(fs.readdirSync(path.join(home.dir, "gateway/policies"))).toEqual(["app.toml"]);
});

test("with --out, Apigee's BasicAuthentication lets in the users that are added to its file", () => {
  using home = folder({
    "shop/apiproxy/proxies/a.xml": proxy("/", tag("PreFlow", tag("Request", step("Basic"))), routeTo("main")),
    "shop/apiproxy/targets/main.xml": target("http://127.0.0.1:3000"),
    "shop/apiproxy/policies/Basic.xml": tag("BasicAuthentication", tag("Operation", "Decode")),
  });
  const run = (...args) => sluice(args, { cwd: home.dir });
  const explain = () => run("explain", "GET", "/", "-H", `Authorization: Basic ${btoa("ann:pw")}`).stdout;
  expect(run("import", "apigee", "shop", "--out", ".").status).toBe(0);
  expect(explain()).toContain("Unauthorized");
  fs.appendFileSync(path.join(home.dir, "policies/shop.htpasswd"), `ann:{SHA}${Bun.SHA1.hash("pw", "base64")}\n`);
  expect(explain()).toContain("http://127.0.0.1:3000");
});
