import { HOST, tool } from "../process.ts";

export async function makeCertificate(): Promise<{ cert: string; key: string }> {
  const flags =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=soak -keyout - -out -";
  const pem = await Bun.$`${tool("openssl")} ${flags.split(" ")} -addext subjectAltName=IP:${HOST}`.quiet().text();
  const split = pem.indexOf("-----BEGIN CERTIFICATE");
  return { key: pem.slice(0, split), cert: pem.slice(split) };
}
