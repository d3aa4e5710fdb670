// Removes, sets and adds headers, in that order. A value may name variables, as in "{client.ip}".
//
//   [[plugin]]
//   script = "headers.js"
//   config.request = { set = { x-client = "{client.ip}" }, remove = ["x-debug"] }
//   config.response = { add = { hello = "world" }, remove = ["server"] }

/**
 * @typedef {Record<string, string | number | string[]>} Values
 * @typedef {{ remove?: string | string[], set?: Values, add?: Values }} Rules
 * @typedef {{ request?: Rules, response?: Rules }} Config
 * @typedef {(headers: Sluice.Headers, ctx: Sluice.Context<Config>) => void} Step
 */

const VARIABLE = /\{([a-z]+\.[\w.-]+)\}/;

/** @returns {Step} */
function writer(/** @type {string} */ name, /** @type {string} */ value, /** @type {boolean} */ replaces) {
  const parts = value.split(VARIABLE);
  return (headers, ctx) => {
    const text =
      parts.length === 1 ? value : parts.map((part, i) => (i % 2 ? (ctx.variable(part) ?? "") : part)).join("");
    if (replaces) headers.set(name, text);
    else headers.append(name, text);
  };
}

/** @returns {Step[]} */
function compile(/** @type {Rules} */ { remove = [], set = {}, add = {}, ...unknown } = {}) {
  for (const key of Object.keys(unknown)) throw new Error(`config has "${key}": use remove, set or add`);
  const writers = (/** @type {Values} */ values, /** @type {boolean} */ replace) =>
    Object.entries(values).flatMap(([name, lines]) =>
      [lines].flat().map((line, i) => writer(name, `${line}`, replace && i === 0)),
    );
  const removers = [remove].flat().map((name) => (/** @type {Sluice.Headers} */ headers) => headers.delete(name));
  return [...removers, ...writers(set, true), ...writers(add, false)];
}

// Each table has a sandbox of its own, so these are worked out once for its config.
/** @type {Step[] | undefined} */
let requestSteps;
/** @type {Step[] | undefined} */
let responseSteps;

/** @type {Sluice.OnRequest<Config>} */
export function onRequest({ headers }, ctx) {
  requestSteps ??= compile(ctx.config.request);
  for (let i = 0; i < requestSteps.length; i++) requestSteps[i](headers, ctx);
}

/** @type {Sluice.OnResponse<Config>} */
export function onResponse({ headers }, ctx) {
  responseSteps ??= compile(ctx.config.response);
  for (let i = 0; i < responseSteps.length; i++) responseSteps[i](headers, ctx);
}
