/** What becomes of the directives that Sluice does not carry out. docs/policies/nginx-directives.md shows this table. */
import { DIRECTIVES } from "./directives/index.ts";

/** `idle` loads in silence, `warns` loads with a warning, and `refused` is a load error. */
export type Fate = "works" | "idle" | "warns" | "refused";

export interface Row {
  /** Separated by spaces. A trailing `*` is a prefix and a leading one a suffix. A whole name wins over those. */
  readonly names: string;
  readonly fate: Fate;
  /** Why nothing needs doing, what differs, or what to use. */
  readonly note: string;
  /** Without it, a request that should be refused might pass, or a peer that should not be trusted might be. */
  readonly guards: boolean;
  /** The arguments with which it asks for what happens anyway, and is idle. */
  readonly unless: readonly string[];
}

const row =
  (fate: Fate, guards = false) =>
  (names: string, note: string, ...unless: string[]): Row => ({ names, fate, note, guards, unless });
const [idle, warns, refused, guard] = [row("idle"), row("warns"), row("refused"), row("refused", true)];

export const FATES: readonly Row[] = [
  idle(
    "proxy_buffer_size proxy_buffers proxy_busy_buffers_size proxy_max_temp_file_size proxy_temp_file_write_size proxy_temp_path client_body_buffer_size client_body_in_single_buffer client_body_temp_path output_buffers postpone_output subrequest_output_buffer_size",
    "Sluice sizes its own buffers, and spills to `TMPDIR`",
  ),
  idle(
    "sendfile sendfile_max_chunk aio aio_write directio directio_alignment read_ahead open_file_cache* open_log_file_cache",
    "they tune how nginx reads files",
  ),
  idle(
    "tcp_nodelay tcp_nopush send_lowat proxy_send_lowat proxy_socket_* lingering_* reset_timedout_connection keepalive_disable keepalive_min_timeout keepalive_requests keepalive_time chunked_transfer_encoding http2_chunk_size proxy_ssl_session_reuse proxy_ssl_certificate_cache",
    "Sluice manages connections and framing itself",
  ),
  idle("*_hash_max_size *_hash_bucket_size", "they size nginx's tables"),
  idle("resolver resolver_timeout", "names are looked up by the system's resolver"),
  idle("proxy_pass_header proxy_pass_trailers", "all end-to-end headers and trailers are passed"),
  idle("proxy_ignore_headers", "the upstream's headers steer no cache; `X-Accel-Buffering` always counts"),
  idle("server_tokens msie_padding msie_refresh", "Sluice's own replies are not HTML, and name no server"),
  idle(
    "log_not_found log_subrequest rewrite_log uninitialized_variable_warn limit_req_log_level limit_conn_log_level",
    "they tune nginx's error log",
  ),
  idle(
    "gzip_buffers gzip_hash gzip_http_version gzip_no_buffer gzip_proxied gzip_vary gzip_window postpone_gzipping",
    "`[compress]` serves every client that asks, and always sends `Vary`",
  ),
  idle(
    "proxy_cache_* proxy_no_cache proxy_store_access autoindex_* ssi_* addition_types gunzip_buffers mirror_request_body userid_* create_full_put_path dav_access min_delete_depth mp4_* http2_push_preload",
    "they tune something that is off",
  ),

  warns("proxy_cache proxy_store", "nothing is cached, so every request reaches the upstream", "off"),
  warns("slice", "the upstream is asked for what the client asked for", "0"),
  warns("proxy_http_version", "upstream connections are always HTTP/1.1", "1.1"),
  warns("keepalive_timeout", "clients' connections are kept alive for the same time on every API"),
  warns("proxy_ignore_client_abort", "the upstream's request ends when the client leaves", "off"),
  warns("proxy_force_ranges", "ranges are left to the upstream", "off"),
  warns("proxy_ssl_verify", "an upstream's certificate is always verified; `upstream_ca` adds a CA", "on"),
  warns("proxy_ssl_server_name", "an upstream's name is always sent", "on"),
  warns("access_log", "every request goes to `gateway.access_log`"),
  warns("error_log", "errors go to the gateway's own log"),
  warns("client_body_in_file_only", "no body is kept on disk", "off"),
  warns("gzip_static", "no `.gz` file is looked for; `gzip on` compresses as it sends", "off"),
  warns("gzip_disable", "every client that asks for gzip gets it", "msie6"),
  warns("gunzip", "a reply is never decompressed", "off"),
  warns("autoindex random_index", "a folder without an index file is not served", "off"),
  warns("types", "a file's type comes from its extension, by a built-in table"),
  warns("etag", "files always have an `ETag`; `more_clear_headers ETag` removes it", "on"),
  warns("if_modified_since", "conditional requests for files follow RFC 9110", "exact", "before"),
  warns("mp4 flv", "a video is served as any other file is, with ranges"),
  warns("port_in_redirect", "a redirect names the client's `Host`, port included", "on"),
  warns("server_name_in_redirect", "a redirect names the client's `Host`", "off"),
  warns("override_charset", "the upstream's charset stays", "off"),
  warns("recursive_error_pages", "an error page has no error page of its own", "off"),
  warns("add_trailer add_trailer_inherit", "no trailer is added"),
  warns("early_hints http2_push", "nothing is pushed, and an upstream's 103 is always passed on", "off"),
  warns("mirror post_action", "no second request is sent; a `[[plugin]]` can send one", "off"),
  warns("userid", "no tracking cookie is set", "off"),

  refused("proxy_pass upstream server", "set `upstream` on the file or on an `[[api]]`; a list is served round robin"),
  guard("location", "write an `[[api]]` with a `path`, and put the block's directives in its `[api.nginx]`"),
  refused("server_name", "set `hosts` at the top of the file"),
  refused("listen", "set `gateway.listen`"),
  guard("ssl_*", "set `certificates` in `[gateway.tls]`"),
  refused("client_header_timeout", "set `gateway.header_timeout`"),
  refused("log_format", "set `gateway.access_log`"),
  refused("keepalive underscores_in_headers", "remove it: upstream connections are kept alive, and all headers pass"),
  refused("health_check", "add `[health]`"),
  refused("stub_status", "read `/metrics` on `gateway.admin`"),
  refused("empty_gif", "write `return 204;`, or serve a file with `[files]`"),
  refused("split_clients modern_browser* ancient_browser*", "write a `map`"),
  refused("add_header_inherit", "repeat the `add_header` lines in the `if`", "on"),
  refused("proxy_method", "call the upstream from a `[[plugin]]`"),
  refused("proxy_bind", "choose the source address in the system's routes", "off"),
  refused("fastcgi_* uwsgi_* scgi_* grpc_* memcached_* tunnel_*", "serve it from an HTTP server that `upstream` names"),
  refused("dav_methods", "leave WebDAV to the upstream", "off"),
  refused(
    "source_charset add_before_body add_after_body image_filter* xslt_* xml_*",
    'use `sub_filter`, or edit the body in a `[[plugin]]` with `body = "response"`',
  ),
  refused("ssi", "put the page together at the upstream", "off"),
  guard("*_by_lua *_by_lua_block *_by_lua_file js_* perl", "write it in JavaScript as a `[[plugin]]`"),
  guard("set_real_ip_from real_ip_*", "set `gateway.trusted_proxies`, and `source` in `[ip]`"),
  guard("auth_jwt*", "set `jwt` in `[auth]`"),
  guard("auth_delay", "slow guessing down with `limit_req`", "0", "0s"),
  guard("secure_link*", "check the signature in a `[[plugin]]`"),
  guard("modsecurity*", "use `[json_threat]`, or check requests in a `[[plugin]]`", "off"),
  guard(
    "limit_rate limit_rate_after proxy_limit_rate",
    "bandwidth cannot be limited; use `limit_req` or `limit_conn`",
    "0",
  ),
  guard("degrade", "use `[load]`; `gateway.body_memory` bounds memory"),
  guard("max_ranges", "write `more_clear_input_headers Range;` to turn ranges off"),
  guard("disable_symlinks", "remove it if links that stay inside the root are safe: no other is followed", "off"),
  guard(
    "proxy_ssl_protocols",
    "remove it: TLS 1.2 and 1.3 are offered",
    "TLSv1.2 TLSv1.3",
    "TLSv1 TLSv1.1 TLSv1.2",
    "TLSv1 TLSv1.1 TLSv1.2 TLSv1.3",
  ),
  guard("proxy_ssl_ciphers", "remove it: the ciphers cannot be chosen", "DEFAULT", "HIGH:!aNULL:!MD5"),
  guard(
    "proxy_ssl_conf_command proxy_ssl_crl proxy_ssl_verify_depth",
    "remove it, and trust only a narrow CA with `upstream_ca`",
  ),
  refused("proxy_ssl_password_file", "give `proxy_ssl_certificate_key` a key without a password"),
];

const BY_NAME = new Map(FATES.flatMap((row) => row.names.split(" ").map((name) => [name, row] as const)));
const FAMILIES = [...BY_NAME].filter(([name]) => name.includes("*"));

function fits(pattern: string, name: string): boolean {
  return pattern.startsWith("*") ? name.endsWith(pattern.slice(1)) : name.startsWith(pattern.slice(0, -1));
}

/** Undefined for a directive that Sluice has never heard of. */
export function fateOf(name: string): Row | undefined {
  const definition = DIRECTIVES.get(name);
  if (definition) return row("works", definition.guards === true)(name, "");
  return BY_NAME.get(name) ?? FAMILIES.find(([pattern]) => fits(pattern, name))?.[1];
}

const TAKES_TWO = /^(\w+_buffers|keepalive_timeout|open_file_cache|error_log|proxy_bind)$/;
const TAKES_MANY =
  /^(resolver|access_log|early_hints|add_trailer|gzip_(disable|proxied)|proxy_(ignore_headers|no_cache|ssl_protocols)|proxy_cache_(bypass|methods|path|use_stale|valid)|userid_flags|\w+_(access|types|temp_path|file_cache|certificate_cache))$/;

/** The arguments of a directive that loads and does nothing. They are counted so that a lost `;` hides no other line. */
export function idleUsage(name: string): string {
  if (name === "types") return "{ … }";
  if (name === "mp4" || name === "flv") return "";
  if (TAKES_TWO.test(name)) return "VALUE [VALUE]";
  return TAKES_MANY.test(name) ? "VALUE…" : "VALUE";
}
