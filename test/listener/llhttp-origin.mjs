// Runs under Node, whose parser is llhttp. It notes how it reads each request, and `GET /_taken` hands the notes over.
import http from "node:http";

let notes = { requests: [], errors: [] };
const pairs = (raw) => raw.flatMap((name, i) => (i % 2 === 0 && /^y-/i.test(name) ? [[name, raw[i + 1]]] : []));

const server = http.createServer({ keepAliveTimeout: 0, requireHostHeader: false }, (request, response) => {
  if (request.url === "/_taken") {
    response.end(JSON.stringify(notes));
    notes = { requests: [], errors: [] };
    return;
  }
  let body = "";
  request.setEncoding("latin1").on("data", (chunk) => (body += chunk));
  request.on("end", () => {
    const { method, url: target, rawHeaders, rawTrailers } = request;
    notes.requests.push({ method, target, headers: pairs(rawHeaders), body, trailers: pairs(rawTrailers) });
    response.end();
  });
});
server.httpAllowHalfOpen = true;
server.on("clientError", ({ code }, socket) => {
  if (code !== "ECONNRESET") notes.errors.push(code);
  // Later, so that the requests before the mistake are noted first.
  setImmediate(() => socket.end("HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"));
});
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
