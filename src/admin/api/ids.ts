/** Names for URLs, which stay the same across reloads. An API's key itself may hold text from the environment. */
import type { Api, Endpoint } from "../../policy/api.ts";

export const apiId = (api: Api): string => Bun.hash(api.key).toString(36);
export const endpointId = (endpoint: Pick<Endpoint, "file">): string => Bun.hash(endpoint.file).toString(36);
