/** All that the files of lazy/ may use of the code that is always there. */
export { content } from "./content.ts";
export { messageOf, stackOf } from "./errors.ts";
export { ReadableHeaders } from "./headers.ts";
export { host, isBytes, parseJson, toBuffer, toData } from "./host.ts";
export { library } from "./library.ts";
export { checkKeys } from "./mistakes.ts";
export { awaiting, cancel } from "./tickets.ts";
