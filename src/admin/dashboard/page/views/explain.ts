import type { ExplainRequest, Explanation } from "../../../api/schema.ts";
import { call } from "../client.ts";
import { type Child, h, update } from "../dom.ts";
import { current, linkTo } from "../location.ts";
import type { View } from "../view.ts";
import { empty, heading, notice } from "../widgets.ts";
import { describeExplanation } from "./explanation.ts";

const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "HEAD"];
/** A link is for passing on, so it names these headers without their values. */
const CREDENTIAL = /^([^:\n]*(?:auth|cookie|key|token|secret|passw|signature)[^:\n]*:).*$/gim;
/** A PEM file often holds the key too. */
const PRIVATE_KEY = /-----BEGIN [\w ]*PRIVATE KEY-----.*?(?:-----END [\w ]*-----|$)/gs;

export function explainView(): View {
  const plain = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
  const method = h("input", { ...plain, required: true, list: "methods" });
  const url = h("input", { ...plain, required: true, placeholder: "http://shop.example.com/orders/7" });
  const ip = h("input", { ...plain, placeholder: "127.0.0.1" });
  const headers = h("textarea", { ...plain, rows: "4", placeholder: "Content-Type: application/json" });
  const body = h("textarea", { ...plain, rows: "4" });
  const certificate = h("textarea", { ...plain, rows: "4", placeholder: "-----BEGIN CERTIFICATE-----" });
  const fields = { method, url, ip, headers, body, certificate };

  const field = (label: string, name: string, control: HTMLElement): Child =>
    h("label", { class: name }, h("span", {}, label), control);
  const form = h(
    "form",
    { class: "card explain" },
    field("Method", "method", method),
    field("URL", "url", url),
    field("Client address", "ip", ip),
    field("Headers, one to a line", "headers", headers),
    field("Body", "body", body),
    field("Client certificate", "certificate", certificate),
    h("button", { class: "primary" }, "Explain"),
    h(
      "datalist",
      { id: "methods" },
      METHODS.map((value) => h("option", { value })),
    ),
  );
  const advice = "See which API it matches, each policy's verdict, and what the upstream would get.";
  const result = h("div", { class: "stack", "aria-live": "polite" }, empty("Describe a request", advice));

  let latest = new AbortController();
  let linked: string | undefined;
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const values = Object.fromEntries(Object.entries(fields).map(([name, { value }]) => [name, value]));
    history.replaceState(
      null,
      "",
      linkTo("/explain", {
        ...values,
        headers: headers.value.replace(CREDENTIAL, "$1"),
        certificate: certificate.value.replace(PRIVATE_KEY, ""),
      }),
    );
    linked = location.hash;
    void run();
  });

  async function run(): Promise<void> {
    latest.abort();
    latest = new AbortController();
    const { signal } = latest;
    try {
      const request: ExplainRequest = {
        method: method.value.trim().toUpperCase(),
        url: url.value.trim(),
        headers: parseHeaders(headers.value),
        body: body.value || undefined,
        certificate: certificate.value.trim() || undefined,
        ip: ip.value.trim() || undefined,
      };
      update(result, describeExplanation(await call<Explanation>("explain", signal, request)));
    } catch (error) {
      if (!signal.aborted) update(result, notice("bad", "That could not be explained.", (error as Error).message));
    }
  }

  function followLink(): void {
    if (location.hash === linked) return;
    linked = location.hash;
    const { params } = current();
    for (const [name, field] of Object.entries(fields)) field.value = params.get(name) ?? "";
    method.value ||= "GET";
    if (url.value) void run();
  }
  followLink();

  const summary =
    "Runs a request through the real pipeline, and contacts nothing. This page's URL repeats it, without credential headers.";
  return {
    title: "Explain",
    element: h("div", { class: "stack" }, heading("Explain", summary), form, result),
    refresh: followLink,
    dispose: () => latest.abort(),
  };
}

function parseHeaders(text: string): { name: string; value: string }[] {
  const lines = text.split("\n").filter((line) => line.trim() !== "");
  return lines.map((line) => {
    const colon = line.indexOf(":");
    if (colon < 1) throw new Error(`Write the header "${line.trim()}" as Name: value.`);
    return { name: line.slice(0, colon).trim(), value: line.slice(colon + 1).trim() };
  });
}
