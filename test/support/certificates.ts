import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { folder } from "./gateway.ts";

/** A new self-signed certificate, made by openssl, for names such as `DNS:shop.test` or `IP:127.0.0.1`. */
export function makeCertificate(...names) {
  using home = folder();
  const [key, cert] = [path.join(home.dir, "key.pem"), path.join(home.dir, "cert.pem")];
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2".split(" ");
  const subject = ["-subj", `/CN=${crypto.randomUUID()}`, "-addext", `subjectAltName=${names.join(",")}`];
  execFileSync("openssl", [...request, ...subject, "-keyout", key, "-out", cert], { stdio: "ignore" });
  return { key: fs.readFileSync(key, "utf8"), cert: fs.readFileSync(cert, "utf8") };
}
