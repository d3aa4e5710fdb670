import fs from "node:fs";
import path from "node:path";
import { startGateway } from "../support/gateway.ts";

export const TOKEN = "hush-admin-0123456789";

/** A gateway with editing on, for `await using`. Its policies are in policies/case.toml. */
export async function startConsole({ gateway: keys = "", ...options } = {}) {
  const gateway = await startGateway({ ...options, gateway: `admin_edit = true\nadmin_token = "${TOKEN}"\n${keys}` });
  const file = path.join(gateway.dir, "policies/case.toml");

  async function call(method, route, body, headers) {
    const all = { authorization: `Bearer ${TOKEN}`, "content-type": "application/json", ...headers };
    const reply = await gateway.admin(`/api/${route}`, { method, headers: all, body: JSON.stringify(body) });
    return { ...reply, json: JSON.parse(reply.text) };
  }

  /** The route of an API by its name, or without one of the endpoint. */
  async function routeOf(name) {
    const kind = name ? "apis" : "endpoints";
    const { items } = (await call("GET", kind)).json;
    return `${kind}/${items.find((item) => (name ? item.name === name : item.file === "policies/case.toml")).id}`;
  }

  return {
    ...gateway,
    file,
    call,
    routeOf,
    text: () => fs.readFileSync(file, "utf8"),
    put: async (name, policy, body, headers) => call("PUT", `${await routeOf(name)}/policies/${policy}`, body, headers),
  };
}
