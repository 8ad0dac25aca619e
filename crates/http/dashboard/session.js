// Signing in and out, and the theme.

import { keepToken, token } from "./api.js";
import { badge, button, html, redrawn } from "./dom.js";
import { follow, plant } from "./plant.js";

const THEME_KEY = "a2gw theme";

export function signInPage() {
  const refusal = html("output", { class: "outcome" });
  const refuse = () => refusal.replaceChildren(badge("warning", "This token is not known"));
  if (token()) refuse();
  keepToken(null);
  const secret = html("input", { type: "password", autocomplete: "current-password", required: true, autofocus: true });
  const stay = html("input", { type: "checkbox" });
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    if (plant.link !== "locked") return;
    // No header could carry anything else.
    if (!/^[ -~]+$/.test(secret.value.trim())) return refuse();
    keepToken(secret.value.trim(), stay.checked);
    await follow();
    if (!form.isConnected) return;
    keepToken(null);
    refuse();
  };
  const form = html(
    "form",
    { class: "card sign-in", onsubmit },
    html("h1", {}, "Sign in"),
    html("label", { class: "field" }, html("span", {}, "Token"), secret),
    html("label", { class: "choices" }, stay, "Stay signed in on this device"),
    html("button", { class: "primary" }, "Sign in"),
    refusal,
    html("small", {}, "Whoever runs the gateway makes a token with “a2gw token”."),
  );
  return [form];
}

export function account() {
  const signOut = () => {
    keepToken(null);
    location.reload();
  };
  const read = () => ({ user: plant.status?.user, onlyReads: plant.status?.may_write === false });
  return redrawn(html("div", { class: "account" }), read, ({ user, onlyReads }) => [
    onlyReads && badge("calm", "Read only"),
    user && html("span", {}, user),
    user && button("Sign out", signOut),
  ]);
}

/** It follows the system, until the user chooses. */
export function themeSwitch() {
  const [system, root] = [matchMedia("(prefers-color-scheme: dark)"), document.documentElement];
  const other = () => (root.dataset.theme === "dark" ? "light" : "dark");
  const control = button("", () => {
    localStorage.setItem(THEME_KEY, other());
    apply();
  });
  function apply() {
    root.dataset.theme = localStorage.getItem(THEME_KEY) ?? (system.matches ? "dark" : "light");
    control.textContent = "◐";
    control.ariaLabel = control.title = `Use the ${other()} theme`;
  }
  system.addEventListener("change", apply);
  apply();
  return control;
}
