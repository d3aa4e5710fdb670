/** Writes Apigee's XML. */
import { imported } from "./imported.ts";

export const tag = (name, ...content) => `<${name}>${content.join("")}</${name.split(" ")[0]}>`;
export const when = (condition) => (condition ? tag("Condition", Bun.escapeHTML(condition)) : "");
export const step = (name, condition) => tag("Step", tag("Name", name), when(condition));
export const flow = (condition, ...steps) => tag("Flow", tag("Request", ...steps), when(condition));
export const rule = (name, condition, ...steps) => tag(`FaultRule name="${name}"`, ...steps, when(condition));
export const set = (...content) => tag("AssignMessage", tag("Set", ...content));
export const header = (name, value) => tag("Headers", tag(`Header name="${name}"`, value));
export const target = (url, ...rest) => tag("TargetEndpoint", tag("HTTPTargetConnection", tag("URL", url)), ...rest);
export const routeTo = (name, condition) =>
  tag(`RouteRule name="${name}"`, tag("TargetEndpoint", name), when(condition));
export const proxy = (base, ...rest) =>
  tag("ProxyEndpoint", tag("HTTPProxyConnection", tag("BasePath", base)), ...rest);

export function bundle(folders) {
  const files = Object.entries(folders).flatMap(([kind, parts]) =>
    Object.entries(parts).map(([name, xml]) => [`apiproxy/${kind}/${name}.xml`, xml]),
  );
  return imported(Object.fromEntries(files), "apigee", "apiproxy");
}
