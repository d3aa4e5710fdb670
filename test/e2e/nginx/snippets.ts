// Snippets that nginx and Sluice must treat alike: [name, directives, requests].
// A request is a target, or { target, method, headers, body, from, reply: [status, flat headers] }.

const get = (headers, target = "/") => ({ target, headers });
const replied = (status, ...headers) => ({ reply: [status, headers] });
const typed = (type, status = 200) => replied(status, "Content-Type", type);
const from = (...hosts) => hosts.map((host) => ({ from: `127.0.0.${host}` }));
const statuses = (...list) => list.map((status) => replied(status));
const raw = String.raw;
const LAST_MODIFIED = "Tue, 01 Sep 2020 10:00:00 GMT";

const responseHeaders = [
  [
    "security headers",
    `add_header X-Frame-Options SAMEORIGIN;
     add_header X-Content-Type-Options nosniff always;
     add_header Strict-Transport-Security "max-age=31536000; includeSubDomains" always;
     add_header Content-Security-Policy "default-src 'self'; img-src * data:";`,
    statuses(200, 404, 500),
  ],
  [
    "add_header by status",
    "add_header X-Ok yes;",
    statuses(200, 201, 202, 203, 204, 206, 300, 301, 302, 303, 304, 307, 308, 400, 401, 503),
  ],
  [
    "add_header appends",
    `add_header Set-Cookie "seen=1; Path=/"; add_header Cache-Control public; add_header Vary Origin; add_header Vary Cookie;`,
    [replied(200, "Set-Cookie", "sid=7", "Cache-Control", "max-age=5", "Vary", "Accept")],
  ],
  [
    "add_header with an empty value",
    'add_header X-Echo $http_x_in; add_header X-None "";',
    ["/", get({ "x-in": "v" })],
  ],
  [
    "add_header replaces validators",
    `add_header ETag '"fixed"'; add_header Last-Modified "";`,
    [replied(200, "ETag", '"origin"', "Last-Modified", LAST_MODIFIED)],
  ],
  [
    "hiding the upstream's software",
    "proxy_hide_header X-Powered-By; proxy_hide_header set-cookie; more_clear_headers Server;",
    [replied(200, "X-Powered-By", "PHP", "Set-Cookie", "a=1", "Set-Cookie", "b=2", "Server", "Apache", "X-Kept", "1")],
  ],
  [
    "hide, then add",
    "add_header Access-Control-Allow-Origin * always; proxy_hide_header Access-Control-Allow-Origin;",
    [replied(200, "Access-Control-Allow-Origin", "https://old.test"), replied(500)],
  ],
  [
    "renaming a response header",
    "proxy_hide_header X-Internal-Version; add_header X-Version $upstream_http_x_internal_version;",
    [replied(200, "X-Internal-Version", "7.1"), "/"],
  ],
  [
    "variables of the response",
    'add_header X-Seen "$status $upstream_status $sent_http_content_type $upstream_addr" always;',
    [typed("application/json"), typed("text/css", 404)],
  ],
  [
    "more_set_headers replaces every line",
    `more_set_headers "Server: edge" 'X-A: 1' "X-B:2" "X-C 3";`,
    [replied(200, "X-A", "old", "X-A", "older", "Server", "Apache"), replied(500)],
  ],
  [
    "more_set_headers clears with an empty value",
    'more_set_headers "X-A:" "X-B: " "X-C: $arg_c";',
    [replied(200, "X-A", "1", "X-B", "2", "X-C", "3"), "/?c=4"],
  ],
  [
    "more_set_headers by status",
    `more_set_headers -s '404 410' -s 503 "Cache-Control: no-store";`,
    [...statuses(200, 404, 410), replied(503, "Cache-Control", "public")],
  ],
  [
    "more_set_headers by type",
    `more_set_headers -t 'text/html text/css' "X-Page: 1"; more_set_headers -s 200 -t application/json "X-Api: 1";`,
    [
      typed("text/html"),
      typed("text/html; charset=utf-8"),
      typed("image/png"),
      typed("application/json"),
      typed("application/json", 400),
      "/",
    ],
  ],
  [
    "correcting a content type",
    'more_set_headers -t text/plain "Content-Type: application/json"; more_set_headers -t application/json "X-Json: 1";',
    [typed("text/plain"), typed("text/html")],
  ],
  [
    "more_clear_headers with a wildcard",
    'more_clear_headers "X-Debug-*" X-Runtime; more_clear_headers -s 500 X-Trace;',
    [200, 500].map((status) =>
      replied(status, "X-Debug-Sql", "1", "x-debug-", "2", "X-Debugger", "3", "X-Runtime", "4", "X-Trace", "5"),
    ),
  ],
  [
    "headers-more runs before add_header and expires",
    `add_header X-A added; more_clear_headers X-A; add_header X-B added; more_set_headers "X-B: set";
     expires 1h; more_set_headers "Cache-Control: private";`,
    [replied(200, "X-A", "origin"), replied(404)],
  ],
];

const expiry = [
  [
    "long-lived assets",
    'add_header Cache-Control "public, immutable"; expires 1y;',
    [replied(200, "Cache-Control", "private", "Cache-Control", "no-store", "Expires", "0"), ...statuses(304, 404)],
  ],
  ...["-1", "0", "epoch", "max", "off", "1h30m", '"1M 2w 3d"', "90", "+5m", "@15h30m"].map((time) => [
    `expires ${time}`,
    `expires ${time};`,
    ["/", replied(200, "Cache-Control", "private")],
  ]),
  ["expires after modification", "expires modified 24h;", [replied(200, "Last-Modified", LAST_MODIFIED), "/"]],
  ["expires long after modification", "expires modified +50y;", [replied(200, "Last-Modified", LAST_MODIFIED)]],
  [
    "expires from a variable",
    raw`set $ttl off; if ($uri ~ \.css$) { set $ttl 7d; } if ($arg_ttl) { set $ttl $arg_ttl; } expires $ttl;`,
    ["/", "/a.css", "/?ttl=epoch", "/?ttl=soon"],
  ],
];

const requestHeaders = [
  [
    "the usual proxy boilerplate",
    `proxy_set_header Host $host;
     proxy_set_header X-Real-IP $remote_addr;
     proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
     proxy_set_header X-Forwarded-Proto $scheme;
     proxy_set_header Upgrade $http_upgrade;
     proxy_set_header Connection "upgrade";`,
    ["/", ...from(2), get({ "x-real-ip": "203.0.113.9", "x-forwarded-proto": "https" })],
  ],
  ["Host with its port", "proxy_set_header Host $http_host; proxy_set_header X-Port $server_port;", ["/"]],
  ["a fixed Host", "proxy_set_header Host bucket.storage.test; proxy_set_header X-Site $server_name;", ["/"]],
  ["the upstream's own Host", "proxy_set_header Host $proxy_host;", ["/"]],
  [
    "replacing and dropping credentials",
    'proxy_set_header Authorization "Bearer service-token"; proxy_set_header Cookie ""; proxy_set_header X-User $remote_user;',
    ["/", get({ authorization: `Basic ${btoa("ada:pass:word")}`, cookie: "a=1" })],
  ],
  ["a header set twice", "proxy_set_header X-Tag a; proxy_set_header X-Tag b;", [get({ "x-tag": "client" })]],
  [
    "values come from the client's headers",
    "proxy_set_header X-A $http_x_b; proxy_set_header X-B $http_x_a;",
    [get({ "x-a": "1", "x-b": "2" }), get({ "x-a": "1" })],
  ],
  ["a name with underscores", 'proxy_set_header X-User "";', [get({ x_user: "admin", "x-user": "admin" })]],
  [
    "variables of the request",
    `proxy_set_header X-Line "$request"; proxy_set_header X-Parts "$request_method|$uri|$is_args|$args|$server_protocol";
     proxy_set_header X-Original $request_uri; proxy_set_header X-Body "<$content_type|$content_length|$https>";`,
    ["/a%20b//c?x=1&y", "/?", { method: "POST", headers: { "content-type": "text/csv" }, body: "a,b" }],
  ],
  [
    "arguments",
    'proxy_set_header X-Id "[$arg_id]";',
    ["/?id=1&id=2", "/?ID=3", "/?uid=4", "/?id&x=1", "/?id&id=5", "/?a=id=6", "/?id=a%20b+c", "/?id=x=y"],
  ],
  [
    "cookies",
    'proxy_set_header X-Session "[$cookie_sid]";',
    ["a=1; sid=2", "SID=3", "xsid=4", 'sid="5"; sid=6', "sid=", "a=1;sid=x=y"].map((cookie) => get({ cookie })),
  ],
  [
    "more_set_input_headers feeds later variables",
    `proxy_set_header X-Copy $http_x_tenant; more_set_input_headers "X-Tenant: $arg_t" "User-Agent: edge";
     add_header X-Agent $http_user_agent;`,
    [get({ "x-tenant": "old", "user-agent": "curl" }, "/?t=new"), get({ "x-tenant": "old" })],
  ],
  [
    "more_set_input_headers runs after if",
    'more_set_input_headers "X-Block: 1"; if ($http_x_block) { return 403; }',
    ["/", get({ "x-block": "1" })],
  ],
  ["replacing only what is there", 'more_set_input_headers -r "X-Key: masked";', ["/", get({ "x-key": "secret" })]],
  [
    "input headers by type",
    'more_set_input_headers -t application/xml "X-Legacy: 1"; more_clear_input_headers -t text/plain X-Sig;',
    ["application/xml", "text/plain"].map((type) => ({
      method: "POST",
      body: "x",
      headers: { "content-type": type, "x-sig": "s" },
    })),
  ],
  [
    "clearing internal headers",
    'more_clear_input_headers "X-Internal-*" Cookie; proxy_set_header X-Was "[$http_x_internal_role]";',
    [get({ "x-internal-role": "admin", "x-internal-id": "1", "x-internals": "kept", cookie: "a=1" })],
  ],
  [
    "changing the client's Host",
    'more_set_input_headers "Host: Inner.test:81"; proxy_set_header X-H "$host $http_host";',
    ["/"],
  ],
];

const conditions = [
  [
    "blocking crawlers",
    'if ($http_user_agent ~* "(scrapy|python-requests|bad bot)") { return 403; }',
    ["/", ...["Mozilla/5.0", "Scrapy/2", "a BAD BOT"].map((agent) => get({ "user-agent": agent }))],
  ],
  [
    "allowed methods",
    "if ($request_method !~ ^(GET|HEAD|POST)$ ) { return 405; }",
    ["GET", "HEAD", "DELETE"].map((method) => ({ method })),
  ],
  [
    "hand-written CORS",
    raw`set $cors "";
     if ($http_origin ~ "^https://(\w+\.)?shop\.test$") { set $cors $http_origin; }
     if ($request_method = 'OPTIONS') {
       add_header 'Access-Control-Allow-Origin' $cors;
       add_header 'Access-Control-Max-Age' 1728000;
       add_header 'Content-Type' 'text/plain; charset=utf-8';
       return 204;
     }
     add_header Access-Control-Allow-Origin $cors always;
     add_header Access-Control-Expose-Headers X-Total always;`,
    ["GET", "OPTIONS"].flatMap((method) =>
      ["https://app.shop.test", "https://shop.test.other.test"].map((origin) => ({ method, headers: { origin } })),
    ),
  ],
  ["truth", "if ($arg_on) { return 410; }", ["/", "/?on=", "/?on=0", "/?on=00", "/?on=false", "/?on=1"]],
  [
    "comparisons",
    `if ($http_x_key != "s3cret") { return 401; } if ( $arg_a = $arg_b ) { return 409; } if ($arg_a = "") { return 400; }`,
    ["/", ...["/?a=1&b=1", "/?a=1&b=2", "/?b=2"].map((target) => get({ "x-key": "s3cret" }, target))],
  ],
  [
    "two tests joined by set",
    `set $t ""; if ($request_method = POST) { set $t P; } if ($http_x_token = "") { set $t "\${t}N"; }
     if ($t = PN) { return 401; } proxy_set_header X-T $t;`,
    ["/", { method: "POST", body: "" }, { method: "POST", body: "", headers: { "x-token": "1" } }],
  ],
  [
    "only the last matching if adds headers",
    `add_header X-Outer 1; expires 1h;
     if ($arg_a) { add_header X-A 1; expires 2h; } if ($arg_b) { add_header X-B 1; } if ($arg_c) { set $c 1; }`,
    ["/", "/?a=1", "/?b=1", "/?a=1&b=1", "/?a=1&c=1"],
  ],
  [
    "headers-more adds up inside if",
    `if ($arg_a) { more_set_headers "X-Both: inner" "X-Inner: 1"; more_set_input_headers "X-In: inner"; }
     if ($arg_b) { set $b 1; }
     more_set_headers "X-Both: outer" "X-Outer: 1"; more_set_input_headers "X-In: outer" "X-Out: 1";
     proxy_set_header X-Proxy 1; proxy_hide_header X-Hidden;`,
    ["/", "/?a=1&b=1", { target: "/?a=1", ...replied(200, "X-Hidden", "1") }],
  ],
  [
    "captures from if",
    `if ($http_authorization ~* "^bearer (.+)$") { set $token $1; } proxy_set_header X-Token $token;`,
    ["/", get({ authorization: "Bearer a.b c" }), get({ authorization: "Bearer a+b c" }, "/x%20y")],
  ],
  [
    "named captures",
    raw`if ($uri ~ "^/v(?<major>\d+)(?:\.(?P<minor>\d+))?/") { add_header X-Version "$major/$minor"; } proxy_set_header X-Major $major;`,
    ["/v2/a", "/v2.13/a", "/other"],
  ],
  [
    "captures belong to the last regex",
    `if ($arg_a ~ ^(x)(y)?$) { set $n 1; } if ($arg_b ~ z) { set $n 2; } add_header X-Late "[$1]";
     if ($arg_c ~ (c+)) { set $n 3; }`,
    ["/?a=xy", "/?a=xy&b=z", "/?c=acc"],
  ],
  [
    "a regex without groups clears the captures",
    'if ($arg_a ~ ^(x)$) { set $first $1; } if ($arg_b ~ z) { set $second $1; } add_header X-Got "$first,$second";',
    ["/?a=x&b=z"],
  ],
  [
    "hidden and script files",
    raw`if ($uri ~ /\.(git|env)) { return 404; } if ($uri ~* \.php$) { return 403; }`,
    ["/.git/config", "/a/%2Eenv", "/a.PHP", "/a.php%0A", "/a.php/b", "/aphp"],
  ],
  [
    "hotlink protection",
    raw`if ($http_referer !~* "^(https?://([a-z0-9-]{1,63}\.)*shop\.test(/|$)|$)") { return 403; }`,
    [
      "/",
      ...["https://www.SHOP.test/a", "http://shop.test", "https://shop.testing"].map((referer) => get({ referer })),
    ],
  ],
  ["a lookbehind", raw`if ($uri ~ (?<!\.min)\.js$) { return 404; }`, ["/a.js", "/a.min.js"]],
  ["break", "if ($cookie_staff) { break; } return 503;", ["/", get({ cookie: "staff=1" })]],
];

const returns = [
  ["a health answer", raw`add_header X-Own 1; expires -1; return 200 "ok $arg_n\n";`, ["/?n=1", { method: "HEAD" }]],
  [
    "a JSON refusal",
    `more_set_headers "Content-Type: application/json"; add_header Retry-After 60 always; add_header X-No 1;
     return 503 '{"error": "maintenance é"}';`,
    ["/"],
  ],
  ["a second Content-Type", "add_header Content-Type application/json; return 200 '{}';", ["/"]],
  ["an empty answer", "return 200;", ["/"]],
  ["a redirect to HTTPS", "return 301 https://$host$request_uri;", ["/a%2Fb?x=1&y=%20"]],
  ["a redirect without a status", "return $scheme://www.shop.test$uri$is_args$args;", ["/a", "/a?b"]],
  [
    "redirects to a path",
    "if ($arg_a) { return 303 /done; } if ($arg_b) { return 307 $request_uri; } return 308 next;",
    ["/?a=1", "//other.test/?b=1", "/"],
  ],
];

const rewrites = [
  [
    "stripping a prefix",
    "rewrite ^/api/(.*)$ /$1 break;",
    [
      "/api/users?page=2",
      "/api/",
      "/other//x%2F",
      "/api/a%20b%3Fc%25%23",
      "/api//a%2Fb",
      "/api/caf%C3%A9",
      "/api/a+b%2B;c",
    ],
  ],
  [
    "a path becomes a query",
    raw`rewrite ^/users/([^/]+)/(\w+)$ /show?user=$1&tab=$2 break;`,
    ["/users/ada/posts", "/users/ada/posts?x=1", "/users/a%26b%20c%3B/posts", "/users/a+b/posts"],
  ],
  ["dropping the query", "rewrite ^/a$ /b? break; rewrite ^/c$ /d?only=1? break;", ["/a?x=1", "/c?x=1"]],
  [
    "a chain of rewrites",
    `rewrite ^/v1/(.*) /v2/$1?from=v1; rewrite ^/v2/(.*) /v3/$1 break; rewrite ^/v3/(.*) /v4/$1 break;
     proxy_set_header X-Now "$uri?$args $arg_from $request_uri";`,
    ["/v1/a?q=1", "/v2/a", "/v3/a"],
  ],
  ["last", "rewrite ^/old/(.*)$ /new/$1 last; proxy_set_header X-Uri $uri;", ["/old/a?b=1", "/new/a"]],
  [
    "moved pages",
    "rewrite ^/blog/(.*)$ /news/$1 permanent; rewrite ^/sale$ /offers?src=sale redirect; add_header X-Moved 1;",
    ["/blog/a", "/blog/a%20b?x=1", "/blog/caf%C3%A9", "/sale", "/sale?x=1"],
  ],
  [
    "a move to another site",
    "rewrite ^/docs(/.*)$ https://docs.shop.test$1; rewrite ^ https://new.shop.test$request_uri? permanent;",
    ["/docs/a?b=1", "/cart?id=1"],
  ],
  ["adding a slash", "rewrite ^([^.]*[^/])$ $1/ permanent;", ["/about", "/about/", "/a.css", "/about?x=1"]],
  [
    "a rewrite inside if",
    'if ($http_user_agent ~ Mobile) { rewrite ^(.*)$ /m$1 break; } rewrite "^/(?<year>[0-9]{4})/" /archive/$year break;',
    [get({ "user-agent": "Mobile" }, "/2024/a"), "/2024/a", "/24/a"],
  ],
  [
    "changing the arguments",
    'if ($args ~ "^(.*)&debug=1$") { set $args $1; } if ($arg_clear) { set $args ""; } if ($arg_k) { set $args "$args&key=1"; }',
    ["/?a=1&debug=1", "/p?clear=1", "/?k=1", "/?a=1"],
  ],
  [
    "captures in set, before and after a rewrite",
    `if ($uri ~ ^/f/(.*)) { set $before $1; } rewrite ^/f/(.*) /g/$1; set $after $1;
     proxy_set_header X-Names "$before|$after"; break;`,
    ["/f/a%20b%26c", "/f/a&b"],
  ],
];

const access = [
  ["an office network", "allow 127.0.0.0/30; allow ::1; deny all;", from(1, 3, 4)],
  ["the first matching line decides", "deny 127.0.0.2; allow 127.0.0.0/29; deny 127.0.0.0/28;", from(1, 2, 9, 17)],
  [
    "the rewrite module runs before access",
    `deny all; add_header X-Why closed always; add_header X-No 1; more_set_headers -s 403 "X-Denied: 1";
     if ($uri = /ping) { return 200 pong; } rewrite ^/old /new redirect;`,
    ["/", "/ping", "/old"],
  ],
];

const syntax = [
  [
    "quotes, escapes and comments",
    raw`# add_header X-Commented 1;
     add_header X-Quotes "say \"hi\" and 'bye'"; # a comment; with } marks {
     add_header X-Single 'it\'s "so"';
     add_header X-Hash a#b;
     add_header X-Backslash "a\\b\.c\td";
     add_header
       X-Lines   # between words
       "{a;b}"
     ;
     "add_header" X-Bare a\;b"c";`,
    ["/"],
  ],
  [
    "braced names, in any case",
    'set $Name "é"; add_header X-Joined ${name}x${ARG_a}$request_method-$NAME; add_header X-Later "[$later]"; if ($arg_a) { set $later 1; }',
    ["/", "/?a=1"],
  ],
];

export const SNIPPETS = [
  ...responseHeaders,
  ...expiry,
  ...requestHeaders,
  ...conditions,
  ...returns,
  ...rewrites,
  ...access,
  ...syntax,
];
