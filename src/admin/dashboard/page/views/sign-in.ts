import { token } from "../client.ts";
import { h } from "../dom.ts";
import type { View } from "../view.ts";
import { code, heading, notice } from "../widgets.ts";

/** `rejected` says that the gateway has just turned a token down. */
export function signInView(rejected: boolean, tryAgain: () => void): View {
  const input = h("input", { type: "password", required: true, autocomplete: "current-password" });
  const form = h(
    "form",
    { class: "card sign-in" },
    heading("Sign in", ["This gateway asks for its ", code("admin_token"), ". It is kept until you close this tab."]),
    rejected && h("div", { role: "alert" }, notice("bad", "That token was not accepted.")),
    // Password managers file a password under a user name.
    h("input", { hidden: true, autocomplete: "username", value: "admin" }),
    h("label", {}, h("span", {}, "Admin token"), input),
    h("button", { class: "primary" }, "Sign in"),
  );
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    token.set(input.value.trim());
    tryAgain();
  });
  return { title: "Sign in", element: form, focus: input };
}
