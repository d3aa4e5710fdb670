/** The soak's upstream, as a process that can be killed: `bun origin.ts PORT`. It prints each wrong that it sees. */
import { createServer } from "node:http";
import { HOST } from "../process.ts";
import { checksum, contentOf } from "./content.ts";

const server = createServer({ keepAliveTimeout: 1000 }, (request, response) => {
  const { "x-case": id, "x-sum": sum, "x-size": size, "x-act": act, "x-from-plugin": fromPlugin } = request.headers;
  if (act === "must-be-refused") console.log(`${id}: a request that had to be refused reached the upstream`);
  if (request.url === "/plugin" && fromPlugin !== id) console.log(`${id}: a plugin's header was ${fromPlugin}`);
  const chunks: Buffer[] = [];
  request.on("data", (chunk: Buffer) => chunks.push(chunk)).on("error", () => {});
  request.on("end", async () => {
    if (id === undefined) return response.end("up");
    if (checksum(Buffer.concat(chunks)) !== sum) console.log(`${id}: a damaged or partial request looked whole`);
    if (act === "stall") return;
    if (act === "hold") await Bun.sleep(1000);
    const body = contentOf(`reply ${id}`, Number(size));
    response.writeHead(200, body.length % 2 === 0 ? { "x-case": id, "content-length": body.length } : { "x-case": id });
    if (act !== "die" && act !== "stall-later") return response.end(body);
    response.write(body.subarray(0, body.length >> 1), () => act === "die" && request.socket.destroy());
  });
});
server.on("upgrade", (_request, socket) => {
  socket.write("HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n");
  socket.on("error", () => {}).pipe(socket);
});
server.listen(Number(process.argv[2]), HOST);
// It ends with the soak, however that ends.
process.stdin.on("end", () => process.exit()).resume();
