// Tells an audit service of each request, after the reply, so that the client does not wait for it.
//
//   [[plugin]]
//   script = "audit.js"
//   config = { url = "http://audit.internal:8080/events" }
//   allow = { net = ["audit.internal:8080"] }

const ATTEMPTS = 3;

async function send(/** @type {string} */ url, /** @type {object} */ event) {
  for (let attempt = 1; ; attempt++) {
    try {
      const reply = await fetch(url, { method: "POST", body: event });
      if (reply.ok) return;
      throw new Error(`the audit service answered ${reply.status}`);
    } catch (error) {
      if (attempt === ATTEMPTS) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, 1000 * attempt));
  }
}

/** @type {Sluice.OnResponse<{ url: string }>} */
export function onResponse(response, ctx) {
  const event = {
    // An event may arrive twice. The service can tell by this.
    id: ctx.variable("request.id"),
    time: new Date().toISOString(),
    consumer: ctx.consumer,
    client: ctx.clientIp,
    method: ctx.request.method,
    path: ctx.request.path,
    status: response.status,
  };
  ctx.waitUntil(send(ctx.config.url, event));
}
