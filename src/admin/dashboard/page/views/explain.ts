import type { ExplainRequest, Explanation } from "../../../api/schema.ts";
import { call } from "../client.ts";
import { type Child, h, update } from "../dom.ts";
import { current } from "../location.ts";
import type { View } from "../view.ts";
import { empty, heading, notice } from "../widgets.ts";
import { describeExplanation } from "./explanation.ts";

const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "HEAD"];

export function explainView(): View {
  const { params } = current();
  const plain = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
  const method = h("input", { ...plain, required: true, list: "methods", value: params.get("method") ?? "GET" });
  const url = h("input", { ...plain, required: true, placeholder: "http://shop.example.com/orders/7" });
  const ip = h("input", { ...plain, placeholder: "127.0.0.1" });
  const headers = h("textarea", { ...plain, rows: "4", placeholder: "Content-Type: application/json" });
  const body = h("textarea", { ...plain, rows: "4" });
  url.value = params.get("url") ?? "";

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
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    latest.abort();
    latest = new AbortController();
    const { signal } = latest;
    try {
      const request: ExplainRequest = {
        method: method.value.trim().toUpperCase(),
        url: url.value.trim(),
        headers: parseHeaders(headers.value),
        body: body.value || undefined,
        ip: ip.value.trim() || undefined,
      };
      update(result, describeExplanation(await call<Explanation>("explain", signal, request)));
    } catch (error) {
      if (!signal.aborted) update(result, notice("bad", "That could not be explained.", (error as Error).message));
    }
  });

  const summary = "Runs a request through the real pipeline. Nothing is contacted, and no limit is spent.";
  return {
    title: "Explain",
    element: h("div", { class: "stack" }, heading("Explain", summary), form, result),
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
