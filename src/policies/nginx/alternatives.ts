/** What to use in place of the nginx directives that a snippet cannot hold. */

/** Directives, in which a trailing `*` is a prefix and a leading one a suffix, and the advice for them. */
export const ALTERNATIVES: readonly (readonly [directives: string, advice: string])[] = [
  ["proxy_pass upstream server", "set `upstream` on the file or on an `[[api]]`; a list is served round robin"],
  ["location", "write an `[[api]]` with a `path`, and put the block's directives in its `[api.nginx]`"],
  ["limit_except", "set `methods` on the `[[api]]`"],
  ["server_name", "set `hosts` at the top of the file"],
  ["listen", "set `gateway.listen`"],
  ["ssl_*", "set `certificates` in `[gateway.tls]`"],
  ["proxy_ssl_*", "write an `https://` upstream, which is always verified; `upstream_ca` adds a CA"],
  ["client_max_body_size", "set `max_body` in `[forward]`"],
  ["client_body_timeout", "set `client_request_timeout` in `[forward]`"],
  ["client_header_timeout", "set `gateway.header_timeout`"],
  ["send_timeout", "set `client_response_timeout` in `[forward]`"],
  ["proxy_connect_timeout", "set `connect_timeout` in `[forward]`"],
  ["proxy_send_timeout", "set `upstream_request_timeout` in `[forward]`"],
  ["proxy_read_timeout", "set `upstream_response_timeout` in `[forward]`"],
  ["proxy_request_buffering client_body_buffer_size", "set `request_buffering` in `[forward]`"],
  ["proxy_buffer* proxy_busy_buffers_size proxy_max_temp_file_size", "set `response_buffering` in `[forward]`"],
  ["limit_req*", "set `rate` and `burst` in `[ip]` for each client, or `rate` and `max_delay` in `[load]` for all"],
  ["limit_conn*", "set `max_connections` in `[ip]`"],
  ["set_real_ip_from real_ip_*", "set `gateway.trusted_proxies`, and `source` in `[ip]`"],
  ["auth_basic* auth_jwt* satisfy", "set `api_keys` or `jwt` in `[auth]`, or check credentials in a `[[plugin]]`"],
  ["auth_request*", "call the service from a `[[plugin]]` whose `allow.net` names it"],
  ["error_page", "write a `[[fault_rule]]`"],
  ["proxy_intercept_errors", "replace the reply in the `onResponse` hook of a `[[plugin]]`"],
  ["proxy_next_upstream* health_check", "list several members in `upstream`, and add `[health]`"],
  ["access_log log_format", "set `gateway.access_log`"],
  ["stub_status", "read `/metrics` on `gateway.admin`"],
  ["default_type charset", 'write `more_set_headers "Content-Type: …";`'],
  ["server_tokens", "write `more_clear_headers Server;` to hide the upstream's `Server`; Sluice adds none"],
  ["map geo", "write `set` and `if`, or a `[[plugin]]`"],
  ["include", "paste the file's directives here; `[gateway.nginx]` shares a snippet between files"],
  ["proxy_http_version keepalive*", "remove it: upstream connections are always HTTP/1.1, and kept alive"],
  ["proxy_redirect", "remove it: a `Location` that names the upstream is rewritten; change others in a `[[plugin]]`"],
  ["proxy_pass_header underscores_in_headers", "remove it: all end-to-end headers are passed"],
  ["sub_filter*", 'edit the body in a `[[plugin]]` with `body = "response"`'],
  ["*_by_lua *_by_lua_block *_by_lua_file js_*", "write it in JavaScript as a `[[plugin]]`"],
  ["root alias index try_files fastcgi_* uwsgi_*", "serve it from an HTTP server that `upstream` names"],
  ["gzip* proxy_cache*", "leave it to the upstream or a CDN: Sluice neither compresses nor caches"],
];

function fits(pattern: string, name: string): boolean {
  if (pattern.startsWith("*")) return name.endsWith(pattern.slice(1));
  return pattern.endsWith("*") ? name.startsWith(pattern.slice(0, -1)) : name === pattern;
}

export function alternativeTo(name: string): string | undefined {
  return ALTERNATIVES.find(([directives]) => directives.split(" ").some((pattern) => fits(pattern, name)))?.[1];
}
