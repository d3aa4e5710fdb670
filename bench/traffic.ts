/** What the benchmark's clients send: a browser's requests, from users who each have their own query, cookie and token. */
import { createHash, generateKeyPairSync, sign } from "node:crypto";

type Headers = Readonly<Record<string, string>>;

export interface Traffic {
  readonly method: "GET" | "POST";
  /** Requested in turn. */
  readonly paths: readonly string[];
  readonly headers: Headers;
  /** Further headers, also taken in turn. */
  readonly users?: readonly Headers[];
  readonly body?: string;
}

const USERS = Array.from({ length: 500 }, (_, i) => createHash("sha256").update(`user ${i}`).digest("hex"));

/** With `Host`, `Cookie` and `Authorization`, these make nine. */
const BROWSER: Headers = {
  "User-Agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
  Accept: "application/json, text/plain, */*",
  "Accept-Language": "en-GB,en;q=0.9,de;q=0.8",
  "Accept-Encoding": "gzip, deflate, br, zstd",
  Referer: "https://app.example.com/orders",
  "X-Org": "Acme",
};

const keys = generateKeyPairSync("rsa", { modulusLength: 2048 });
export const PUBLIC_KEY = keys.publicKey.export({ type: "spki", format: "pem" }).toString();

function tokenOf(user: string): string {
  const claims = { iss: "https://login.example.com", aud: "shop", sub: user.slice(0, 16), exp: 4e9, scope: "orders" };
  const parts = [{ alg: "RS256", typ: "JWT" }, claims].map((part) => Buffer.from(JSON.stringify(part)));
  const signed = parts.map((part) => part.toString("base64url")).join(".");
  return `${signed}.${sign("sha256", Buffer.from(signed), keys.privateKey).toString("base64url")}`;
}

const cookieOf = (user: string): string => `session=${user.slice(0, 32)}; theme=dark; _ga=GA1.2.${user.slice(40)}`;

export const BROWSING: Traffic = {
  method: "GET",
  paths: USERS.map((user, i) => `/v1/orders/${1000 + i}?expand=lines&cursor=${user.slice(32, 44)}`),
  headers: BROWSER,
  users: USERS.map((user) => ({ Cookie: cookieOf(user), Authorization: `Bearer ${tokenOf(user)}` })),
};

export const API_KEYS = USERS.map((user) => user.slice(24));

export const WITH_KEYS: Traffic = {
  ...BROWSING,
  users: USERS.map((user, i) => ({ Cookie: cookieOf(user), "X-Api-Key": API_KEYS[i] as string })),
};

/** About 1 KB. */
export const ORDER = JSON.stringify({
  customer: { id: 1842, name: "Ada Lovelace", email: "ada@example.com", newsletter: false },
  lines: Array.from({ length: 10 }, (_, i) => ({
    sku: `SKU-10${i}7`,
    title: "Brass gear, 48 teeth",
    quantity: i + 1,
    price: 12.5,
    gift: null,
  })),
  note: "Please leave the parcel with the neighbour at number 12.",
});

const text = (maxLength: number): object => ({ type: "string", maxLength });
const record = (properties: object): object => ({ type: "object", required: Object.keys(properties), properties });
const ORDER_SCHEMA = record({
  customer: record({
    id: { type: "integer" },
    name: text(100),
    email: { type: "string", format: "email" },
    newsletter: { type: "boolean" },
  }),
  lines: {
    type: "array",
    items: record({
      sku: text(20),
      title: text(200),
      quantity: { type: "integer", minimum: 1 },
      price: { type: "number" },
      gift: { type: ["string", "null"] },
    }),
  },
  note: text(500),
});

const QUERY = [
  { name: "expand", in: "query", schema: { type: "string", enum: ["lines"] } },
  { name: "cursor", in: "query", schema: text(20) },
];

/** An OpenAPI document that `ordering` fits. */
export function ordersApi(declaresQuery: boolean): string {
  const post = {
    parameters: [
      { name: "id", in: "path", required: true, schema: { type: "integer" } },
      ...(declaresQuery ? QUERY : []),
    ],
    requestBody: { required: true, content: { "application/json": { schema: ORDER_SCHEMA } } },
    responses: { 200: { description: "The order" } },
  };
  return JSON.stringify({
    openapi: "3.1.0",
    info: { title: "Orders", version: "1" },
    paths: { "/v1/orders/{id}": { post } },
  });
}

/** Each user posts an order, with the CSRF token that `url` gives them; a made-up one if it gives none. */
export async function ordering(url: string): Promise<Traffic> {
  const users: Headers[] = [];
  for (const user of BROWSING.users ?? []) {
    const reply = await fetch(url, { headers: user });
    await reply.bytes();
    const token = /x-csrf-token=([^;]+)/.exec(reply.headers.get("set-cookie") ?? "")?.[1] ?? "t".repeat(52);
    users.push({ ...user, Cookie: `${user.Cookie}; x-csrf-token=${token}`, "X-Csrf-Token": token });
  }
  const headers = { ...BROWSER, Origin: "https://app.example.com", "Content-Type": "application/json" };
  return { ...BROWSING, method: "POST", headers, users, body: ORDER };
}
