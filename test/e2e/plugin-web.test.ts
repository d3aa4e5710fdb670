// The Web APIs in a plugin, beside Node's on the same calls.
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import { createHmac, generateKeyPairSync } from "node:crypto";
import { startPlugins } from "../support/plugins.ts";
import { findTool } from "../support/tools.ts";

const NODE = findTool("node");

const pair = (type, options) => {
  const { publicKey, privateKey } = generateKeyPairSync(type, options);
  const der = (key, form) => [...key.export({ format: "der", type: form })];
  const jwk = (key) => key.export({ format: "jwk" });
  return { spki: der(publicKey, "spki"), pkcs8: der(privateKey, "pkcs8"), pub: jwk(publicKey), priv: jwk(privateKey) };
};
const KEYS = {
  rsa: pair("rsa", { modulusLength: 2048 }),
  p256: pair("ec", { namedCurve: "P-256" }),
  p521: pair("ec", { namedCurve: "P-521" }),
  ed: pair("ed25519"),
};

/** `evaluate(code)` gives JSON of the expression's value, or of its error's name. */
const PRELUDE = `const K = ${JSON.stringify(KEYS)}, S = crypto.subtle;
const u8 = (from) => new Uint8Array(from), text = (value) => new TextEncoder().encode(value);
const hex = (bytes) => [...u8(bytes)].map((byte) => byte.toString(16).padStart(2, "0")).join("");
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const HMAC = { name: "HMAC", hash: "SHA-256" }, RS = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
const PS = { name: "RSA-PSS", hash: "SHA-384", saltLength: 48 }, OAEP = { name: "RSA-OAEP", hash: "SHA-256" };
const ES = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" }, GCM = { name: "AES-GCM", iv: u8(12) };
const ES512 = { name: "ECDSA", namedCurve: "P-521", hash: "SHA-512" }, ED = { name: "Ed25519" };
const secret = (algorithm, usages, length = 32) => S.importKey("raw", u8(length).fill(7), algorithm, true, usages);
const aes = () => secret(GCM, ["encrypt", "decrypt"]);
const own = (name, algorithm, usage = "sign") => S.importKey("pkcs8", u8(K[name].pkcs8), algorithm, true, [usage]);
const shared = (name, algorithm, usage = "verify") => S.importKey("spki", u8(K[name].spki), algorithm, true, [usage]);
const shape = (key) => [key.type, key.extractable, key.algorithm, key.usages.toSorted(), String(key)];
const facts = async (r) => [r.status, r.statusText, r.ok, r.type, r.url, [...r.headers], await r.text(), r.bodyUsed];
const evaluate = async (code) => {
  try {
    return JSON.stringify([await eval("(async () => (" + code + "))")()]);
  } catch (error) {
    return JSON.stringify({ throws: error.name });
  }
};`;

const CALLS = [
  ...["SHA-1", "sha-256", "SHA-384", "SHA-512", "MD5"].map((hash) => `hex(await S.digest("${hash}", text("é")))`),
  "hex(await S.digest({ name: 'SHA-256' }, u8(300_000).fill(1).subarray(3)))",
  "hex(await S.digest('SHA-256', new DataView(u8(9).buffer, 1, 0)))",
  "S.digest('SHA-256', 'text')",
  "shape(await secret(HMAC, ['sign', 'verify']))",
  "hex(await S.sign('HMAC', await secret(HMAC, ['sign']), text('data')))",
  "((key) => Promise.all([32, 3].map((n) => S.verify('hmac', key, u8(n), u8(0)))))(await secret(HMAC, ['verify']))",
  "S.sign('HMAC', await secret(HMAC, ['verify']), u8(1))",
  "S.sign(RS, await secret(HMAC, ['sign']), u8(1))",
  "S.sign('HMAC', {}, u8(1))",
  "secret(HMAC, [])",
  "secret(HMAC, ['encrypt'])",
  "secret(HMAC, ['signing'])",
  "secret(HMAC, ['sign'], 0)",
  "secret('HMAC', ['sign'])",
  "secret(GCM, ['encrypt'], 20)",
  "S.importKey('pem', u8(32), HMAC, true, ['sign'])",
  "S.exportKey('jwk', await secret(HMAC, ['sign']))",
  "S.exportKey('jwk', await secret(GCM, ['decrypt'], 16))",
  "shape(await S.importKey('jwk', { kty: 'oct', k: 'AAEC', alg: 'HS256' }, HMAC, false, ['sign']))",
  ...["alg: 'HS512'", "use: 'enc'", "key_ops: ['verify']", "ext: false", "kty: 'RSA'"].map(
    (member) => `S.importKey('jwk', { kty: 'oct', k: 'AAEC', ${member} }, HMAC, true, ['sign'])`,
  ),
  "shape(await S.generateKey(HMAC, true, ['sign']))",
  "shape(await S.generateKey({ name: 'AES-GCM', length: 192 }, false, ['encrypt']))",
  "S.generateKey({ name: 'AES-GCM', length: 100 }, false, ['encrypt'])",
  "((keys) => [shape(keys.publicKey), shape(keys.privateKey)])(await S.generateKey(ES, false, ['sign', 'verify']))",
  "shape((await S.generateKey('Ed25519', true, ['sign'])).publicKey)",
  "hex(await S.encrypt({ ...GCM, additionalData: text('head'), tagLength: 96 }, await aes(), text('secret')))",
  "hex(await S.digest('SHA-1', await S.encrypt(GCM, await aes(), u8(300_001))))",
  "hex(await S.decrypt(GCM, await aes(), await S.encrypt(GCM, await aes(), u8(0))))",
  "(await S.decrypt(GCM, await aes(), await S.encrypt(GCM, await aes(), u8(300_001)))).byteLength",
  "S.decrypt({ ...GCM, additionalData: u8(1) }, await aes(), await S.encrypt(GCM, await aes(), u8(5)))",
  "S.decrypt(GCM, await aes(), u8(5))",
  "S.encrypt('AES-GCM', await aes(), u8(5))",
  "S.encrypt({ ...GCM, tagLength: 7 }, await aes(), u8(5))",
  "[shape(await own('rsa', RS)), shape(await shared('rsa', PS)), shape(await own('p521', ES512))]",
  "hex(await S.sign(RS, await own('rsa', RS), text('data')))",
  "hex(await S.sign(ED, await S.importKey('jwk', K.ed.priv, ED, false, ['sign']), text('data')))",
  "S.sign('RSA-PSS', await own('rsa', PS), u8(1))",
  "S.encrypt(OAEP, await shared('rsa', OAEP, 'encrypt'), u8(300))",
  "S.decrypt(OAEP, await own('rsa', OAEP, 'decrypt'), u8(256))",
  "own('p256', ES512)",
  "own('p256', RS)",
  "own('rsa', RS, 'verify')",
  "S.importKey('spki', u8(40), RS, true, ['verify'])",
  "S.importKey('jwk', { ...K.p256.pub, y: K.p256.pub.x }, ES, true, ['verify'])",
  ...["'rsa', RS", "'p256', ES", "'ed', ED"].flatMap((key) => [
    `[await S.exportKey('jwk', await own(${key})), hex(await S.exportKey('spki', await shared(${key})))]`,
  ]),
  "[hex(await S.exportKey('raw', await shared('p256', ES))), hex(await S.exportKey('raw', await shared('ed', ED)))]",
  "S.exportKey('jwk', await S.importKey('raw', await S.exportKey('raw', await shared('p256', ES)), ES, true, []))",
  "((a) => [crypto.getRandomValues(a) === a, a.some(Boolean), u8(a.buffer, 0, 4)[0]])(new Uint32Array(9).subarray(1))",
  "crypto.getRandomValues(new Float32Array(1))",
  "crypto.getRandomValues(u8(65_537))",
  "atob('*')",

  "[...new Headers([['B', ' 1 '], ['a', '2'], ['b', '3'], ['Set-Cookie', 'x'], ['set-cookie', 'y']])]",
  "((h) => (h.set('A', 0), h.append('c', null), h.delete('B'), [[...h.keys()], [...h.values()]]))(new Headers({ a: [1, 2], b: 1 }))",
  "((h) => [h.get('A'), h.has('b'), h.getSetCookie(), String(h)])(new Headers(new Headers({ a: '', 'set-cookie': 'x' })))",
  ...["null", "'a'", "[['a']]", "['ab']", "{ 'a b': 1 }", "{ a: 'x\\ny' }"].map((init) => `new Headers(${init})`),
  "new Headers().get('')",

  "facts(new Response())",
  "facts(new Response('é', { status: 404, statusText: 'Gone', headers: { 'X-A': '1' } }))",
  "facts(new Response(u8([0xef, 0xbb, 0xbf, 65]), new Response(null, { status: 201 })))",
  "facts(new Response(new URLSearchParams({ a: 'b c' })))",
  "facts(Response.json({ a: 1 }, { status: 202 }))",
  "facts(Response.json(null, { headers: { 'content-type': 'application/problem+json' } }))",
  "facts(Response.redirect('http://h/a b', 307))",
  "Response.redirect('/relative')",
  "Response.redirect('http://h/', 200)",
  "Response.redirect('http://h/').headers.set('a', 'b')",
  "Response.json(undefined)",
  "new Response('', { status: 204 })",
  "new Response(null, { status: 199 })",
  "(async (r, copy = r.clone()) => [await r.json(), hex(await copy.arrayBuffer())])(new Response('[1]'))",
  "(async (r) => [await r.text(), await r.text()])(new Response('once'))",
  "new Response('{').json()",

  `((c, log = []) => (c.signal.onabort = (e) => log.push(e.type), c.signal.addEventListener('abort', () => log.push(2)),
    c.abort(), c.abort('again'), [log, c.signal.aborted, c.signal.reason.name, c.signal.reason.code]))(new AbortController())`,
  `((c, log = [], f = () => log.push(1)) => (c.signal.addEventListener('abort', f), c.signal.removeEventListener('abort', f),
    c.abort(null), [log, c.signal.aborted, c.signal.reason]))(new AbortController())`,
  "AbortSignal.abort().throwIfAborted()",
  "new AbortSignal()",
  "(async (s) => [s.aborted, await sleep(400), s.aborted, s.reason.name])(AbortSignal.timeout(300))",
  "new Promise((resolve) => { AbortSignal.timeout(1).onabort = (e) => resolve(e.target.reason.name); sleep(50); })",
  "((c, s = AbortSignal.any([c.signal])) => [s.aborted, c.abort('why'), s.reason])(new AbortController())",
  "((e) => [e.name, e.message, e.code, e instanceof Error, String(e)])(new DOMException('m', 'AbortError'))",

  `(async (log = []) => (setTimeout((a, b) => log.push(a + b), 1, 1, 2), clearTimeout(setTimeout(() => log.push('no'))),
    queueMicrotask(() => log.push('micro')), log.push('now'), clearTimeout(undefined), await sleep(30), log))()`,
  "setTimeout('code')",
  "queueMicrotask()",

  "((a, b = (a.self = a, structuredClone(a))) => [b !== a, b.self === b, b.list])({ list: [1, , { x: -0 }] })",
  `((c) => [[...c[0]], [...c[1]], c[2], String(c[3]), typeof c[4], String(c[5])])(
    structuredClone([new Map([[{}, 1]]), new Set([2]), new Date(5), /a/gi, Object(1), 2n]))`,
  `((b, c = structuredClone([new Uint16Array(b, 2, 1), new DataView(b)])) =>
    [c[0].buffer === c[1].buffer, c[0].buffer === b, c[0].byteOffset, c[0].length])(new ArrayBuffer(8))`,
  "((e) => [e instanceof RangeError, e.message, e.cause])(structuredClone(new RangeError('m', { cause: [1] })))",
  "((c) => [c, c.constructor.name])(structuredClone(new (class A { x = 1; get y() { return 2; } })()))",
  'structuredClone(JSON.parse(\'{"__proto__": {"a": 1}}\'))',
  ...["{ f() {} }", "Symbol()", "Promise.resolve()", "new WeakMap()", ""].map((value) => `structuredClone(${value})`),
];

// The first of each pair runs on one side, and the second on the other with its result as `made`.
const ROUND_TRIPS = [
  ...["'rsa', PS", "'p256', ES", "'p521', ES512", "'ed', ED"].map((key) => {
    const algorithm = key.split(" ")[1];
    return [
      `[...u8(await S.sign(${algorithm}, await own(${key}), text('data')))]`,
      `await S.verify(${algorithm}, await shared(${key}), u8(made), text('data')) &&
        !await S.verify(${algorithm}, await shared(${key}), u8(made), text('other')) &&
        !await S.verify(${algorithm}, await shared(${key}), u8(made.slice(1)), text('data'))`,
    ];
  }),
  [
    "[...u8(await S.encrypt({ ...OAEP, label: u8(2) }, await shared('rsa', OAEP, 'encrypt'), u8([1, 2])))]",
    "hex(await S.decrypt({ ...OAEP, label: u8(2) }, await own('rsa', OAEP, 'decrypt'), u8(made))) === '0102'",
  ],
];

function inNode(calls) {
  const input = `${PRELUDE}\nconst all = [];
    for (const code of ${JSON.stringify(calls)}) all.push(await evaluate(code));
    console.log("[" + all + "]");`;
  return JSON.parse(spawnSync(NODE, ["--input-type=module"], { input, encoding: "utf8" }).stdout);
}

let gateway;
beforeAll(async () => {
  const script = `${PRELUDE}\nexport const onRequest = async (request) => new Response(await evaluate(request.text()));`;
  gateway = await startPlugins({ web: { script, keys: 'body = "request"\ncpu = "10s"' } });
});
afterAll(() => gateway[Symbol.asyncDispose]());

const inPlugin = async (body) => JSON.parse((await gateway.send("/web", { method: "POST", body })).text);

describe.skipIf(!NODE)("a plugin agrees with Node", () => {
  let expected;
  beforeAll(() => (expected = inNode(CALLS)));

  test.each(CALLS.map((code, index) => [code, index]))("%s", async (code, index) => {
    expect(expected[index].throws).not.toBe("ReferenceError");
    expect(await inPlugin(code)).toEqual(expected[index]);
  });

  test("each accepts what the other signs and encrypts, and nothing else", async () => {
    const checks = (made) => ROUND_TRIPS.map(([, check], i) => `(async (made) => ${check})([${made[i]}])`);
    const all = ROUND_TRIPS.map(() => [true]);
    const makers = ROUND_TRIPS.map(([make]) => make);
    expect(await Promise.all(checks(inNode(makers)).map(inPlugin))).toEqual(all);
    expect(inNode(checks(await Promise.all(makers.map(inPlugin))))).toEqual(all);
  });
});

test.each([
  ["S.importKey('spki', u8(32), HMAC, true, ['sign'])", "NotSupportedError"],
  ["S.exportKey('raw', await S.importKey('raw', u8(32), HMAC, false, ['sign']))", "InvalidAccessError"],
  ["S.exportKey('raw', await shared('rsa', RS))", "NotSupportedError"],
])("%s is the standard's %s, where Node 20 has another", async (code, name) => {
  expect(await inPlugin(code)).toEqual({ throws: name });
});

test.each([
  ["a public RSA key of 16,384 bits", "S.importKey('jwk', { ...K.rsa.pub, n: '_'.repeat(2730) + '8' }, RS, true, [])"],
  ["a key of a megabyte", "S.importKey('pkcs8', u8(1e6), RS, true, ['sign'])"],
  ["a signature of megabytes", "S.verify('HMAC', await secret(HMAC, ['verify']), u8(2e6), u8(1))"],
  ["megabytes for Ed25519", "S.sign(ED, await own('ed', ED), u8(2e6))"],
  ["making an RSA key", "S.generateKey({ ...RS, modulusLength: 16384, publicExponent: u8([3]) }, true, ['sign'])"],
  ["stretching a password", "S.deriveBits({ name: 'PBKDF2', iterations: 1e9 })"],
])("work without a bound is refused: %s", async (_, code) => {
  expect(await inPlugin(code)).toEqual({ throws: "NotSupportedError" });
});

test("text is hashed in pieces that never split a character", async () => {
  const code = `((s) => [crypto.sha256(s) === crypto.sha256(text(s))])("a" + "😀".repeat(150_000))`;
  expect(await inPlugin(code)).toEqual([[true]]);
});

test("a key that is hashed in pieces gives the same HMAC", async () => {
  const expected = createHmac("sha256", Buffer.alloc(2e6)).update("a").digest("hex");
  expect(await inPlugin("crypto.hmac(u8(2e6), 'a')")).toEqual([expected]);
});

test("the globals that a script inherits are these, and it can replace each", async () => {
  const names = "AbortController AbortSignal CryptoKey DOMException Headers Response";
  const [inherited] = await inPlugin("Object.getOwnPropertyNames(Object.getPrototypeOf(globalThis)).sort().join(' ')");
  expect(inherited).toBe(`${names} clearTimeout queueMicrotask self setTimeout structuredClone`);
  const replace = "(globalThis.CryptoKey = 1, [CryptoKey, delete globalThis.CryptoKey, typeof CryptoKey])";
  expect(await inPlugin(replace)).toEqual([[1, true, "function"]]);
});
