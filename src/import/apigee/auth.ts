/** VerifyAPIKey, VerifyJWT and BasicAuthentication. */
import { isToken } from "../../http/headers.ts";
import { NO_USERS } from "../result.ts";
import { formatValue } from "../toml.ts";
import { type Draft, type DraftKeys, failureOf } from "./draft.ts";
import { find, others, textOf } from "./elements.ts";
import type { Run } from "./flows.ts";
import { setRequestHeader } from "./headers.ts";

const UNAUTHORIZED = 'fault.name = "Unauthorized"';
const JWT_ELEMENTS = ["Algorithm", "PublicKey", "SecretKey", "Issuer", "Audience", "TimeAllowance", "Source"];
/** These only make Apigee more lenient. */
const LENIENCIES = ["IgnoreUnresolvedVariables", "IgnoreCriticalHeaders", "IgnoreIssuedAt", "KnownHeaders", "Type"];

/** False if the API has an `[auth]` already. */
function addAuth(run: Run, draft: Draft, keys: DraftKeys, comment?: string): boolean {
  const first = draft.tables.get("auth")?.run.policy.name;
  if (first === undefined) draft.tables.set("auth", { keys, comment, run });
  else draft.close(run, `must pass as well as ${first}, and [auth] takes either`, "check it in a [[api.plugin]]");
  return first === undefined;
}

export function verifyApiKey(run: Run, draft: Draft): void {
  const { file, root } = run.policy;
  const ref = find(root, "APIKey")?.attributes.ref?.trim() ?? "";
  const [, place, name = ""] = /^(?:request|message)\.(header|queryparam|formparam)\.(.+)$/.exec(ref) ?? [];
  const header = isToken(name) ? name.toLowerCase() : "x-api-key";
  const comment = 'Every request gets 401 until you add the keys: api_keys = { app = "${env:APP_KEY}" }';
  if (!addAuth(run, draft, { header, api_keys: {} }, comment)) return;
  draft.notes.add(
    file,
    "apps' keys and API products are not in a bundle, so every request gets 401 until you fill in api_keys",
  );
  if (place !== "header")
    draft.notes.add(file, `Sluice reads the key from the header ${header}, not from ${ref || "a variable"}`);
  const missing = `${UNAUTHORIZED} and 'request.header.${header}' = null`;
  draft.failures.push(
    failureOf(run, "verifyapikey|oauthV2", "FailedToResolveAPIKey", missing),
    failureOf(run, "verifyapikey|oauthV2", "InvalidApiKey", UNAUTHORIZED),
  );
}

/** The key of `[auth.jwt]` that verifies signatures, if the bundle has its value. */
function signingKey({ policy: { root } }: Run, draft: Draft): DraftKeys | undefined {
  const jwks_url = find(root, "PublicKey", "JWKS")?.attributes.uri?.trim();
  if (jwks_url && /^https?:\/\/[^{}]+$/i.test(jwks_url)) return { jwks_url };
  const pem = draft.valueOf(find(root, "PublicKey", "Value") ?? find(root, "PublicKey", "Certificate"));
  if (pem?.includes("-----BEGIN")) return { public_key: `${pem.replace(/^[ \t]+/gm, "")}\n` };
  const isText = !find(root, "SecretKey")?.attributes.encoding;
  const secret = isText ? draft.valueOf(find(root, "SecretKey", "Value")) : undefined;
  return secret === undefined ? undefined : { secret };
}

export function verifyJwt(run: Run, draft: Draft): void {
  const { file, root } = run.policy;
  const claim = (name: string): string | undefined => draft.valueOf(find(root, name));
  const jwt = {
    algorithms: textOf(root, "Algorithm")?.split(/[\s,]+/),
    issuer: claim("Issuer"),
    audience: claim("Audience"),
    leeway: claim("TimeAllowance"),
  };
  const unknown = ["Issuer", "Audience"].filter((name) => find(root, name)?.attributes.ref && !claim(name));
  const unchecked = [...unknown, ...others(root, [...JWT_ELEMENTS, ...LENIENCIES])].map((name) => `<${name}>`);
  if (unchecked.length > 0) {
    draft.close(
      run,
      `also checks ${unchecked.join(", ")}`,
      "set them in [api.auth.jwt], or as claims in [api.require]",
    );
  }
  const source = textOf(root, "Source");
  if (source && !/^(?:request|message)\.header\.authorization$/i.test(source)) {
    draft.notes.add(file, `Sluice reads the token from Authorization: Bearer, not from ${source}`);
  }
  const key = signingKey(run, draft);
  if (!key) {
    const missing = find(root, "SecretKey") ? "secret" : find(root, "PublicKey", "JWKS") ? "jwks_url" : "public_key";
    const table = formatValue({ [missing]: "…", ...jwt });
    draft.close(run, "has a key that is not in the bundle", `add [api.auth] with jwt = ${table}`);
  } else if (addAuth(run, draft, { jwt: { ...key, ...jwt } })) {
    draft.failures.push(
      failureOf(run, "jwt", "TokenExpired", `${UNAUTHORIZED} and fault.message Matches "*expired*"`),
      failureOf(run, "jwt", "InvalidToken", UNAUTHORIZED),
    );
  }
}

export function isEncoding({ policy }: Run): boolean {
  return textOf(policy.root, "Operation")?.toLowerCase() === "encode";
}

/** `Decode` only takes the header apart. The users are wherever a later step looks them up. */
export function decodeBasic(run: Run, draft: Draft): void {
  const { folder } = draft.reading;
  const usersFile = `${folder?.name}.htpasswd`;
  if (!folder) {
    draft.close(run, "has no list of users", 'add [api.auth] with basic = "users.htpasswd"');
  } else if (addAuth(run, draft, { basic: usersFile })) {
    folder.attachments[usersFile] = NO_USERS;
    draft.notes.add(
      run.policy.file,
      `users are not in a bundle, so every request gets 401 until you add them to ${usersFile}`,
    );
    draft.failures.push(failureOf(run, "BasicAuthentication", "InvalidBasicAuthenticationSource", UNAUTHORIZED));
  }
}

export function encodeBasic(run: Run, draft: Draft): void {
  const { file, root } = run.policy;
  const [user, password] = [draft.valueOf(find(root, "User")), draft.valueOf(find(root, "Password"))];
  const isKnown = user !== undefined && password !== undefined;
  const value = isKnown ? `Basic ${Buffer.from(`${user}:${password}`).toString("base64")}` : undefined;
  const variable = textOf(root, "AssignTo") ?? "";
  const header = /^(?:request|message)\.header\.(.+)$/.exec(variable)?.[1];
  if (value === undefined)
    draft.notes.add(file, "its user and password are not in the bundle: set the header in [api.nginx]");
  if (header) setRequestHeader(run, draft, header, value);
  else if (value === undefined || run.when !== true) draft.constants.delete(variable);
  else draft.constants.set(variable, value);
}
