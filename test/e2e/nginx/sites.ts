// Cases that need more than one location, as in snippets.ts but with a fourth part:
// { http: declarations, locations: { path: directives }, path, upstream: "one" | "three" | "tls", ignored: headers }.
// A request may also have `later` replies, `busy` for another request in progress, and the status that it `gives`.
// A reply is "never", or [status, flat headers, pieces of the body].

const raw = String.raw;
const get = (headers, target = "/") => ({ target, headers });
const replied = (status, ...headers) => ({ reply: [status, headers] });
const each = (name, ...values) => values.map((value) => replied(302, name, value));
const from = (...hosts) => hosts.map((host) => ({ from: `127.0.0.${host}` }));
const methods = (...list) => list.map((method) => ({ method }));
const giving = (request, ...statuses) => statuses.map((gives) => ({ ...request, gives }));
const page = (type, ...pieces) => ({ reply: [200, ["Content-Type", type], pieces] });
const html = (...pieces) => page("text/html", ...pieces);
const as = (login, more = {}) => ({ headers: { authorization: `Basic ${btoa(login)}` }, ...more });
const sha = (password) => `{SHA}${new Bun.CryptoHasher("sha1").update(password).digest("base64")}`;
const VALIDATORS = ["ETag", '"v1"', "Last-Modified", "Tue, 01 Sep 2020 10:00:00 GMT"];

/** Beside the policy files, and beside nginx.conf. */
export const FILES = {
  "parts/a.conf": "add_header X-Part a; include parts/deep/*.conf;",
  "parts/b.conf": "add_header X-Part b;",
  "parts/deep/c.conf": "add_header X-Part c; deny 127.0.0.2;",
  "teapot.conf": "return 418 short;",
  "tiers.map": "gold 1;\nsilver 2;",
  users: `ada:${sha("lovelace")}\n# a comment\nbob:${sha("builder")}:Bob\n`,
  admins: `root:${sha("toor")}\n`,
  "www/index.html": "<p>home</p>",
  "www/start.html": "<p>start</p>",
  "www/about.html": "<p>about</p>",
  "www/site.css": "p { margin: 0 }",
  "www/50x.html": "<p>sorry</p>",
  "www/docs/index.html": "<p>docs</p>",
};

const includes = [
  [
    "include: globs in order, nested, and inside if",
    "include parts/*.conf; include none/*.conf; if ($arg_tea) { include teapot.conf; }",
    ["/", "/?tea=1", ...from(2)],
  ],
  [
    "lines that change nothing",
    `proxy_http_version 1.1; proxy_buffer_size 16k; proxy_buffers 8 16k; proxy_busy_buffers_size 32k; sendfile on;
     tcp_nodelay on; resolver 127.0.0.1 valid=30s; proxy_pass_header Date; proxy_cache off; proxy_no_cache $cookie_a;
     proxy_headers_hash_max_size 1024; proxy_ignore_headers Expires Set-Cookie; chunked_transfer_encoding off;
     proxy_max_temp_file_size 0; client_body_buffer_size 1k; log_not_found off; limit_rate 0;`,
    [replied(200, "Set-Cookie", "a=1"), { method: "POST", body: "x".repeat(5000) }],
  ],
];

const lookups = [
  [
    "map: names, regexes and captures",
    "add_header X-Tier $tier;",
    ["gold", "GOLD", "silver", "", "v12", "V12", "Beta-x", "default", "~x", "other"].map((name) => `/?t=${name}`),
    {
      http: raw`map $arg_t $tier { default "none $request_method"; include tiers.map; "" empty; ~^v(\d+)$ version-$1;
        ~*^beta-(?<trial>.+) trial-$trial; \default word; \~x tilde; ~^v1 never; }`,
    },
  ],
  [
    "map: hostnames",
    "add_header X-Site $site;",
    ["a.test", "x.a.test", "y.x.a.test", "b.test.", "q.b.test", "www.c.org", "www.a.test", "test"].map((name) =>
      get({ "x-host": name }),
    ),
    {
      http: "map $http_x_host $site { hostnames; a.test 1; *.a.test 2; *.x.a.test 3; .b.test 4; www.* 5; www.c.* 6; }",
    },
  ],
  [
    "map: read once, unless volatile",
    'set $n 1; set $first "$kept $fresh"; set $n 2; add_header X-Seen "$first, $kept $fresh";',
    ["/"],
    { http: "map $n $kept { 1 one; 2 two; } map $n $fresh { volatile; 1 one; 2 two; }" },
  ],
  [
    "geo: the narrowest range",
    'if ($outside = 1) { return 403; } add_header X-Net "$outside $named";',
    [...from(1, 2, 3, 9, 70), ...["10.1.2.3", "10.2.0.1", "2001:db8::1", "::1", "junk"].map((ip) => `/?ip=${ip}`)],
    {
      http: `geo $outside { default 1; 127.0.0.2 near; 127.0.0.0/28 0; 127.0.0.3 gone; delete 127.0.0.3; 127.0.0.8/30 1; }
        geo $arg_ip $named { 10.0.0.0/8 ten; 10.1.0.0/16 ten-one; 2001:db8::/32 six; 255.255.255.255 unknown; }`,
    },
  ],
  [
    "valid_referers",
    raw`valid_referers none blocked *.shop.test shop.* blog.test/posts/; valid_referers ~\.search\.; if ($invalid_referer) { return 403; }`,
    [
      "/",
      ...[
        "hidden",
        "https://a.shop.test/x",
        "http://SHOP.org:81/",
        "https://blog.test/posts/1",
        "https://blog.test/other",
      ]
        .concat("https://www.search.test/?q", "https://evil.test/a.shop.test", "https://a.shop.test.evil.test/")
        .map((referer) => get({ referer })),
    ],
  ],
  [
    "a leading lookahead",
    raw`rewrite ^/(?!api/|(v\d)/)(?!x$)(.*) /app/$2 break; if ($uri ~* "^/((?!API/in).*)") { add_header X-Rest $1; }
      if ($uri ~ ^(?=/v)/v2) { return 410; }`,
    ["/", "/a/b", "/api/a", "/api/inner", "/apis", "/v1/a", "/v2/a", "/x", "/xy"],
  ],
];

const RETRY_AFTER = { ignored: ["retry-after"] };

const limits = [
  [
    "limit_req: a burst for each address, in one zone for two locations",
    "limit_req zone=each burst=2 nodelay; limit_req_status 429;",
    [...giving({}, 200, 200), ...giving({ target: "/b" }, 200, 503), ...giving({}, 429), ...giving(from(2)[0], 200)],
    {
      http: "limit_req_zone $binary_remote_addr zone=each:1m rate=1r/m;",
      locations: { "/b": "limit_req zone=each burst=2 delay=2;" },
      ...RETRY_AFTER,
    },
  ],
  [
    "limit_req: an empty key and a return are not counted",
    "if ($arg_free) { return 204; } limit_req zone=keyed;",
    ["/", "/", "/?k=a&free=1", ...giving({ target: "/?k=a" }, 200, 503), "/?k=b", "/?k=a&free=1"],
    { http: "limit_req_zone $arg_k zone=keyed:1m rate=1r/m;", ...RETRY_AFTER },
  ],
  [
    "limit_conn",
    "limit_conn open 1; limit_conn_status 429;",
    [...giving({ busy: true }, 429), ...giving({ busy: true, from: "127.0.0.2" }, 200), ...giving({}, 200)],
    { http: "limit_conn_zone $binary_remote_addr zone=open:1m;" },
  ],
  [
    "limits on trial",
    "limit_req zone=tried; limit_req_dry_run on; limit_conn held 1; limit_conn_dry_run on;",
    giving({ busy: true }, 200, 200),
    { http: "limit_req_zone $host zone=tried:1m rate=1r/m; limit_conn_zone $host zone=held:1m;" },
  ],
];

const BASIC = 'auth_basic "Staff only"; auth_basic_user_file users;';
const CHECK = `internal; proxy_pass_request_body off; proxy_set_header Content-Length "";
  proxy_set_header X-Original "$request_method $request_uri";`;
/** Sluice tells the service what the client asked for, and the upstream who the user is. */
const TOLD = { ignored: ["x-forwarded-method", "x-forwarded-uri", "x-consumer"] };
const checked = (status, ...headers) => ({ reply: [status, headers], later: [[200, []]] });

const access = [
  [
    "limit_except",
    "deny 127.0.0.3; limit_except GET OPTIONS { allow 127.0.0.2; deny all; }",
    [...methods("GET", "HEAD", "OPTIONS", "POST", "DELETE"), { method: "PUT", from: "127.0.0.2" }, ...from(3)],
  ],
  ["limit_except comes before return", "limit_except GET { deny all; } return 200 read;", methods("GET", "POST")],
  [
    "limit_except with a password of its own",
    `${BASIC} limit_except GET { auth_basic Admins; auth_basic_user_file admins; }`,
    ["ada:lovelace", "root:toor"].flatMap((login) => [as(login), as(login, { method: "DELETE" })]),
    TOLD,
  ],
  [
    "auth_basic",
    `${BASIC} if ($request_method = OPTIONS) { return 204; } deny 127.0.0.2; proxy_set_header X-User $remote_user;`,
    [
      "/",
      ...["ada:lovelace", "bob:builder", "ada:wrong", "eve:"].map((login) => as(login)),
      ...methods("OPTIONS"),
      as("ada:lovelace", from(2)[0]),
    ],
    TOLD,
  ],
  [
    "satisfy any",
    `satisfy any; allow 127.0.0.2; deny all; ${BASIC}`,
    [...from(1, 2), as("ada:lovelace"), as("ada:wrong")],
    TOLD,
  ],
  [
    "a realm from a variable",
    "auth_basic $realm; auth_basic_user_file users;",
    from(1, 2),
    { http: "geo $realm { default Outside; 127.0.0.2 off; }" },
  ],
  [
    "auth_request",
    `auth_request /check; auth_request_set $user $upstream_http_x_user; auth_request_set $sid $upstream_cookie_sid;
     auth_request_set $code $upstream_status; proxy_set_header X-User $user; add_header X-Auth "$code $sid" always;`,
    [
      { ...checked(200, "X-User", "ada", "Set-Cookie", "sid=7; Path=/"), target: "/a?b=1", headers: { cookie: "c=1" } },
      { ...checked(204), method: "POST", body: "data", headers: { "x-user": "forged" } },
      checked(401, "WWW-Authenticate", "Bearer", "X-Secret", "1"),
      checked(403),
      checked(302, "Location", "/login"),
      checked(500),
      { target: "/check", gives: 404 },
    ],
    { locations: { "/check": CHECK }, ...TOLD },
  ],
  [
    "a password and a service, both or either",
    `${BASIC} auth_request /check;`,
    ["/", "/either"].flatMap((target) =>
      [200, 403].flatMap((status) =>
        ["ada:lovelace", "ada:no"].map((login) => as(login, { target, ...checked(status) })),
      ),
    ),
    { locations: { "/check": CHECK, "/either": `satisfy any; ${BASIC} auth_request /check;` }, ...TOLD },
  ],
  [
    "a login redirect from a named location",
    "auth_request /check; auth_request_set $portal $upstream_http_x_portal; error_page 401 = @login;",
    [
      { ...checked(401, "X-Portal", "https://id.test"), target: "/a?b=1" },
      { ...checked(401, "X-Portal", "/in"), method: "POST" },
    ],
    { locations: { "/check": CHECK, "@login": "return 302 $portal?to=$request_uri&at=$uri;" }, ...TOLD },
  ],
];

const forwarding = [
  [
    "the size of a body",
    "client_max_body_size 1k; proxy_request_buffering off; proxy_buffering off;",
    [
      { method: "POST", body: "x".repeat(1024), gives: 200 },
      { method: "POST", body: "x".repeat(1025), gives: 413 },
    ],
  ],
  [
    "timeouts",
    "proxy_read_timeout 150ms; proxy_connect_timeout 1m30s; proxy_send_timeout 240; send_timeout 1d; client_body_timeout 1h;",
    [{ reply: "never", gives: 504 }],
  ],
  [
    "no body for the upstream",
    "proxy_pass_request_body off; proxy_set_header Content-Length '';",
    [{ method: "POST", body: "data" }],
  ],
  [
    "another body for the upstream",
    'proxy_set_body "id=$arg_id";',
    [{ method: "POST", target: "/?id=7", body: "data" }],
  ],
  [
    "no headers for the upstream",
    "proxy_pass_request_headers off; proxy_set_header X-Kept $http_cookie;",
    [get({ cookie: "a=1", authorization: "Bearer t" })],
  ],
  [
    "proxy_next_upstream",
    "proxy_next_upstream error http_503 http_404; proxy_next_upstream_tries 2; proxy_next_upstream_timeout 1m;",
    [checked(503), checked(404), checked(502), replied(503), { ...checked(503), method: "POST" }],
    { upstream: "three", ignored: ["host"] },
  ],
  ["proxy_next_upstream off", "proxy_next_upstream off;", [checked(503)], { upstream: "three", ignored: ["host"] }],
  [
    "TLS to the upstream, with a client certificate",
    `proxy_ssl_verify on; proxy_ssl_server_name on; proxy_ssl_name inner.test; proxy_ssl_trusted_certificate inner.pem;
     proxy_ssl_certificate client.pem; proxy_ssl_certificate_key client.key;`,
    giving({}, 200),
    { upstream: "tls" },
  ],
  [
    "gzip",
    "gzip on; gzip_vary on; gzip_types application/json; gzip_min_length 100; gzip_comp_level 5;",
    [
      ...["text/html", "application/json", "text/css"].map((type) => ({
        ...page(type, "a".repeat(2000)),
        ...get({ "accept-encoding": "br, gzip" }),
      })),
      {
        reply: [200, ["Content-Type", "text/html", "Content-Length", "5"], ["short"]],
        ...get({ "accept-encoding": "gzip" }),
      },
      html("a".repeat(2000)),
    ],
  ],
];

/** Sluice's validators are its own, it names a text file's charset, and its 405 has an `Allow`. */
const STATIC = {
  ignored: ["etag", "content-type", "accept-ranges", "allow", "cache-control", "x-content-type-options"],
};

const files = [
  [
    "root and index",
    "root www; index start.html index.html; add_header X-Static 1;",
    [
      "/",
      "/site.css",
      "/docs/",
      "/gone",
      get({ range: "bytes=0-3" }, "/site.css"),
      { method: "POST", target: "/site.css" },
    ],
    STATIC,
  ],
  [
    "a single-page app",
    "root www; try_files $uri $uri.html $uri/ /index.html;",
    ["/", "/about", "/a/b?c", "/docs/", "/site.css"],
    STATIC,
  ],
  ["try_files with a status", "root www; try_files $uri =404;", ["/site.css", "/gone"], STATIC],
  [
    "a single-page app under alias",
    "alias www/; try_files $uri /app/start.html;",
    ["/app/site.css", "/app/a/b"],
    { path: "/app/", ...STATIC },
  ],
];

const errorPages = [
  [
    "error_page: a file for the upstream's errors",
    "proxy_intercept_errors on; error_page 500 502 /50x.html; error_page 404 =200 /50x.html;",
    [200, 404, 500, 502, 503].map((status) => replied(status, "X-Inner", "1")).concat("/50x.html"),
    {
      locations: { "/50x.html": "internal; root www; add_header X-Good 1; add_header X-Any 1 always;" },
      ignored: [...STATIC.ignored, "last-modified"],
    },
  ],
  [
    "error_page: only the gateway's own errors, unless they are intercepted",
    "deny 127.0.0.2; error_page 403 /sorry; if ($arg_gone) { error_page 410 =301 https://new.test$request_uri; return 410; }",
    [replied(403), ...from(2), "/a?gone=1"],
    { locations: { "/sorry": "default_type application/json; add_header X-Page 1 always; return 200 '{}';" } },
  ],
  [
    "error_page: another upstream's answer",
    "proxy_intercept_errors on; error_page 404 = @old; error_page 401 https://id.test/;",
    [{ ...checked(404), target: "/a%20b?c=1" }, replied(404), replied(401)],
    { locations: { "@old": "proxy_set_header X-Second 1;" } },
  ],
];

const replies = [
  [
    "proxy_redirect",
    raw`proxy_redirect http://inner:8000/app/ /shop/; proxy_redirect ~*^http://old\.(\w+)/(.*) https://$1.test/$2;
      proxy_redirect http:// $scheme-x://; proxy_redirect /a /b;`,
    [
      ...each(
        "Location",
        "http://inner:8000/app/x?y",
        "http://OLD.blog/p",
        "http://other/",
        "/a/1",
        "/c",
        "https://kept/",
      ),
      ...each("Refresh", "3; URL=http://inner:8000/app/x", "3"),
    ],
  ],
  ["proxy_redirect off", "proxy_redirect off;", each("Location", "/a", "http://other/")],
  [
    "absolute_redirect off",
    "absolute_redirect off; proxy_redirect /a /b; rewrite ^/old /new redirect;",
    ["/old?q", ...each("Location", "/a")],
  ],
  [
    "proxy_cookie_path and proxy_cookie_domain",
    raw`proxy_cookie_path /shop/ /app/; proxy_cookie_path ~*^/u/(\w+) /user/$1; proxy_cookie_path / "/; Secure";
      proxy_cookie_domain inner.test $host; proxy_cookie_domain ~\.(?<zone>\w+)\.lan$ $zone.test;`,
    each(
      "Set-Cookie",
      "a=1; Path=/shop/x;HttpOnly",
      "a=1;path = /U/ada/x",
      "a=1; Path=/",
      "a=/shop/;x",
      "a=1; Domain=.INNER.test",
      "a=1; domain=db.EU.lan; Path=x",
      "a=1; Domain=x.inner.test",
      "bare; Path=/shop/",
    ),
  ],
  [
    "proxy_cookie_flags",
    "proxy_cookie_flags sid httponly secure samesite=strict; proxy_cookie_flags ~^TMP nosecure nohttponly nosamesite; proxy_cookie_flags ~ $arg_flag samesite=lax;",
    [
      ...each(
        "Set-Cookie",
        "sid=1",
        "SID=1; secure; samesite=none",
        "sid=1; samesite=STRICT",
        "tmp1=1; Secure; HttpOnly; SameSite=Lax; Path=/",
        "b=2",
      ),
      { ...replied(200, "Set-Cookie", "b=2", "Set-Cookie", "sid=3"), target: "/?flag=secure" },
    ],
  ],
  ["default_type", "if ($arg_a) { return 404 '{}'; } default_type application/json; return 200 '{}';", ["/", "/?a=1"]],
  [
    "charset",
    "charset utf-8; charset_types text/css; if ($arg_off) { charset off; }",
    [
      ...["text/html", "text/css", "text/plain", "text/html; charset=utf-8"].map((type) => page(type, "é")),
      { ...html("é"), target: "/?off=1" },
    ],
  ],
  [
    "sub_filter: each text once, in HTML",
    "sub_filter '</head>' '<i>$host</i></head>'; sub_filter é É;",
    [
      html("<HEAD></HE", "AD></head> éé"),
      html("</he"),
      page("text/css", "</head>"),
      { reply: [404, ["Content-Type", "text/html; charset=utf-8", "Content-Length", "7", ...VALIDATORS], ["</head>"]] },
      { ...html(), method: "HEAD" },
    ],
  ],
  [
    "sub_filter: everywhere, the first written first",
    "sub_filter_once off; sub_filter_types text/css; sub_filter_last_modified on; sub_filter abc 1; sub_filter ab abab; sub_filter bc ''; sub_filter $arg_x X;",
    [
      html("aabcab", "cbcaba", "bd"),
      { ...page("text/css", "q-Q-ab-"), target: "/?x=q" },
      { reply: [200, ["Content-Type", "text/html", ...VALIDATORS], ["abc".repeat(50_000)]] },
    ],
  ],
  ["sub_filter of a return", "sub_filter_types *; sub_filter a b; return 200 banana;", ["/"]],
];

export const SITES = [
  ...includes,
  ...lookups,
  ...limits,
  ...access,
  ...forwarding,
  ...files,
  ...errorPages,
  ...replies,
];
