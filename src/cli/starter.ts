/** The gateway folder that `sluice init` writes. */
export const STARTER: Readonly<Record<string, string>> = {
  "plugins/hello.js": `// A plugin runs in a sandbox: no files, and no network unless its policy grants it.
// "sluice types > plugins/sluice.d.ts" describes request, response and ctx to your editor.

export function onRequest(request, ctx) {
  request.headers.set("hello", ctx.config.greeting);
}

export function onResponse(response, ctx) {
  response.headers.set("hello", ctx.config.greeting);
}
`,

  "policies/gateway.toml": `# Settings of the whole gateway. These are the defaults, so this file is optional.

[gateway]
listen = "127.0.0.1:8080"   # "0.0.0.0:8080" serves other machines too
admin = "127.0.0.1:9901"    # the dashboard and /metrics
`,

  "policies/app.toml": `# One file describes one endpoint. A running gateway applies your edits at once.

# Your service.
upstream = "http://127.0.0.1:3000"

# Without "hosts", this file serves any name.
# hosts = ["api.example.com"]

# A table here covers every API of this file. This one refuses JSON that is broken or outsized.
[json_threat]
container_depth = 20
array_element_count = 10_000
status = 400

# The longest path that fits wins, so this API takes whatever the others leave.
[[api]]
name = "app"
path = "/"

[[api]]
name = "hello"
path = "/hello"

# A table that starts with "api." belongs to the [[api]] above it, and to no other.
[[api.plugin]]
script = "hello.js"
config = { greeting = "world" }

# At most 100 requests a second reach the upstream; the rest wait briefly, or get 429.
# [api.load]
# rate = "100/s"
`,

  "policies/app.test.toml": `# "sluice test" runs these through the real policies and plugins. It needs no upstream.

[[test]]
name = "the plugin greets the upstream and the client"
request = { url = "/hello" }
expect.status = 200
expect.headers = { hello = "world" }
expect.upstream.headers = { hello = "world" }

[[test]]
name = "other APIs get no greeting"
request = { url = "/" }
expect.status = 200
expect.headers = { hello = false }
expect.upstream.headers = { hello = false }

[[test]]
name = "broken JSON never reaches the upstream"
request = { method = "POST", url = "/", headers = { content-type = "application/json" }, body = '{"a": ' }
expect.status = 400
expect.fault = "ExecutionFailed"
expect.upstream = false
`,
};
