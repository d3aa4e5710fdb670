/** A configuration as people write them, for nginx to run and for Sluice to import. */
import { makeCertificate } from "../support/certificates.ts";
import { HOST } from "../support/http.ts";

const says = (text) => `{ return 200 "${text}"; }`;

export function siteFiles({ dir, plain, tls, origin }) {
  const { cert, key } = makeCertificate("DNS:shop.test");
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`);
  return {
    "cert.pem": cert,
    "key.pem": key,
    "users.htpasswd": `ann:{SHA}${Bun.SHA1.hash("secret", "base64")}\n`,
    "www/index.html": "the app",
    "www/assets/app.js": "the script",
    "www/docs/index.html": "the docs",
    "www/50x.html": "sorry",
    "www/hybrid/logo.txt": "the logo",
    "www/.env": "a secret",
    "uploads/a.txt": "an upload",
    "acme/.well-known/acme-challenge/token": "a proof",
    "nginx.conf": `
      daemon off; master_process off; pid nginx.pid; events {}
      http {
        access_log off; sendfile on; ${temporary.join(" ")}
        limit_req_zone $binary_remote_addr zone=login:1m rate=1r/m;
        map $http_x_tier $tier { default free; gold paid; }
        upstream backend { server ${origin} weight=2; keepalive 4; }
        add_header X-Level http;
        proxy_set_header X-Tier $tier;
        include sites/*.conf;
      }`,
    "snippets/proxy.conf": "proxy_http_version 1.1;\nproxy_set_header Host $host;",
    "sites/1-shop.conf": `
      server {
        listen ${HOST}:${plain};
        server_name shop.test www.shop.test;
        location /.well-known/acme-challenge/ { root ${dir}/acme; }
        location / { return 301 https://$server_name$request_uri; }
      }
      server {
        listen ${HOST}:${tls} ssl;
        server_name shop.test www.shop.test;
        ssl_certificate cert.pem;
        ssl_certificate_key key.pem;
        root ${dir}/www;
        add_header X-Frame-Options DENY;
        error_page 502 /50x.html;
        if ($http_user_agent ~* scraper) { return 403; }
        rewrite ^/old/(.*)$ /docs/$1 permanent;

        location / { try_files $uri $uri/ /index.html; }
        location = /50x.html { internal; }
        location /assets/ { add_header Cache-Control immutable; }
        location /files/ { alias ${dir}/uploads/; }
        location ~ ^/download/(\\w+)$ { alias ${dir}/uploads/$1.txt; }
        location /hybrid/ { try_files $uri @app; }
        location @app { proxy_pass http://backend; }
        location ~ /\\.(?!well-known) { deny all; }

        location /api/ {
          auth_request /auth;
          auth_request_set $user $upstream_http_x_user;
          include snippets/proxy.conf;
          proxy_set_header X-User $user;
          proxy_pass http://backend/v1/;
        }
        location = /auth {
          internal;
          proxy_pass http://backend/verify;
          proxy_pass_request_body off;
          proxy_set_header Content-Length "";
          proxy_set_header X-Original-URI $request_uri;
        }
        location = /login { limit_req zone=login burst=1 nodelay; limit_req_status 429; proxy_pass http://backend; }
        location /signup { limit_req zone=login burst=1 nodelay; proxy_pass http://backend/join; }
        location /admin {
          auth_basic Staff;
          auth_basic_user_file users.htpasswd;
          proxy_pass http://${origin};
          location /admin/open { auth_basic off; client_max_body_size 4; proxy_pass http://${origin}; }
        }
        location ~ ^/users/(?<id>\\d+)/(\\w+)$ { set $service ${origin}; proxy_pass http://$service/$2/$id$is_args$args; }
        location /broken/ { proxy_pass http://unix:${dir}/nobody.sock; }
      }`,
    "sites/2-order.conf": `
      server {
        listen ${HOST}:${plain};
        server_name .order.test;
        location = / ${says("exact root")}
        location = /a ${says("exact")}
        location /a ${says("letters")}
        location /a/b/ ${says("folder")}
        location ^~ /s/ ${says("firm")}
        location /s/t/ ${says("yielding")}
        location ~ \\.js$ ${says("first regex")}
        location ~* \\.(js|png)$ ${says("second regex")}
        location /n/ { location ~ \\.js$ ${says("nested")} location ^~ /n/f/ ${says("nested firm")} return 200 outer; }
        location /n/o/ ${says("sibling")}
        location /é ${says("accent")}
        location / ${says("root")}
      }
      server { listen ${HOST}:${plain} default_server; return 410; }
      server {
        listen ${HOST}:${plain};
        server_name certbot.test;
        if ($host = certbot.test) { return 301 https://$host$request_uri; }
        return 404;
      }
      server {
        listen ${HOST}:${tls} ssl;
        server_name certbot.test;
        ssl_certificate cert.pem;
        ssl_certificate_key key.pem;
        location / { proxy_pass http://backend/base/; }
      }`,
  };
}
