// Signing in and out, and the theme.

import { storeToken, token } from "./api.js";
import { badge, button, html, redrawn } from "./dom.js";
import { plant, stayConnected } from "./plant.js";

const THEME_KEY = "a2gw theme";

/** Takes the token from the link that `a2gw setup` prints, and out of the address bar and the browser's history.
 * Returns whether there was one. */
export function takeTokenFromLink() {
  const secret = /^#token=(\w+)$/.exec(location.hash)?.[1];
  if (secret) {
    storeToken(secret);
    history.replaceState(null, "", "#/setup");
  }
  return Boolean(secret);
}

export function signInPage() {
  const outcome = html("output", { class: "outcome" });
  const showRejection = () => outcome.replaceChildren(badge("warning", "This token is not known"));
  if (token()) showRejection();
  storeToken(null);
  const secret = html("input", { type: "password", autocomplete: "current-password", required: true, autofocus: true });
  const staySignedIn = html("input", { type: "checkbox" });
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    if (plant.connection !== "locked") return;
    // An HTTP header can carry only printable ASCII.
    if (!/^[ -~]+$/.test(secret.value.trim())) return showRejection();
    storeToken(secret.value.trim(), staySignedIn.checked);
    // This returns only when the gateway rejects the token.
    await stayConnected();
    if (!form.isConnected) return;
    storeToken(null);
    showRejection();
  };
  const form = html(
    "form",
    { class: "card sign-in", onsubmit },
    html("h1", {}, "Sign in"),
    html("label", { class: "field" }, html("span", {}, "Token"), secret),
    html("label", { class: "choices" }, staySignedIn, "Stay signed in on this device"),
    html("button", { class: "primary" }, "Sign in"),
    outcome,
    html("small", {}, "Whoever runs the gateway makes a token with “a2gw token”. “a2gw setup” prints a link."),
  );
  return [form];
}

export function account() {
  const signOut = () => {
    storeToken(null);
    location.reload();
  };
  const read = () => ({ user: plant.status?.user, isReadOnly: plant.status?.may_write === false });
  return redrawn(html("div", { class: "account" }), read, ({ user, isReadOnly }) => [
    isReadOnly && badge("calm", "Read only"),
    user && html("span", {}, user),
    // Behind Home Assistant there is a user, but no token.
    token() && user && button("Sign out", signOut),
  ]);
}

/** The theme follows the system's until the user chooses one. */
export function themeSwitch() {
  const prefersDark = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement;
  const otherTheme = () => (root.dataset.theme === "dark" ? "light" : "dark");
  const control = button("", () => {
    localStorage.setItem(THEME_KEY, otherTheme());
    apply();
  });
  function apply() {
    root.dataset.theme = localStorage.getItem(THEME_KEY) ?? (prefersDark.matches ? "dark" : "light");
    control.textContent = "◐";
    control.ariaLabel = control.title = `Use the ${otherTheme()} theme`;
  }
  prefersDark.addEventListener("change", apply);
  apply();
  return control;
}
