// The frame around every page, and the routing by the URL's fragment.

import { devicePage } from "./device.js";
import { badge, button, html, live, redrawn, refresh } from "./dom.js";
import { eventsPage } from "./events.js";
import { framesPage } from "./frames.js";
import { overviewPage } from "./overview.js";
import { isLive, plant, stayConnected } from "./plant.js";
import { deviceState } from "./readout.js";
import { account, signInPage, takeTokenFromLink, themeSwitch } from "./session.js";
import { setupPage } from "./setup/page.js";
import { trendsPage } from "./trends.js";
import { capitalised, formatTime } from "./words.js";

/** @import { Child } from "./dom.js" */

function currentRoute() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  return { path, query: new URLSearchParams(query) };
}

/** Whether the gateway has accepted this browser, so that there is data to show. */
let isAdmitted = false;
/** Whether to show the sign-in page. It stays set while a token is being tried, in case the token is wrong. */
let asksForToken = false;

/** The page is redrawn whenever this result changes. */
function pageState() {
  if (plant.connection === "locked" || plant.connection === "live") {
    isAdmitted = plant.connection === "live";
    asksForToken = !isAdmitted;
  }
  // A gateway with no device has nothing else to show.
  const isNew = isAdmitted && plant.devices.length === 0 && plant.status?.may_configure;
  if (isNew && location.hash === "") history.replaceState(null, "", "#/setup");
  // Set-up changes the devices itself, and must keep what the user is typing.
  if (isAdmitted && isSetup(currentRoute().path)) return [location.hash];
  return isAdmitted ? [location.hash, plant.devicesVersion, Boolean(plant.status?.history)] : asksForToken;
}

/** @param {string} path */
function isSetup(path) {
  return path.split("/")[0] === "setup";
}

/** @returns {Child[]} */
function page() {
  // A dialog must not act on a page that is gone. A filled form of set-up acts only on the draft, so it stays.
  document.querySelectorAll("dialog").forEach((dialog) => dialog.classList.contains("filled") || dialog.close());
  if (!isAdmitted) return asksForToken ? signInPage() : [html("p", { class: "quiet" }, "Connecting…")];
  const { path, query } = currentRoute();
  if (path.startsWith("devices/")) return devicePage(path.slice("devices/".length));
  if (isSetup(path)) return setupPage(path.slice("setup/".length), query);
  if (path.startsWith("lines/")) return framesPage(path.slice("lines/".length));
  if (path === "trends") return trendsPage(query);
  return path === "events" ? eventsPage(query) : overviewPage();
}

function navigation() {
  const read = () => {
    const devices = plant.devices.map((device) => ({ name: device.name, state: isLive() && deviceState(device) }));
    const { path } = currentRoute();
    return isAdmitted && { path: isSetup(path) ? "setup" : path, devices, hasSetup: plant.status?.may_configure };
  };
  return redrawn(html("nav", { "aria-label": "Pages" }), read, (shown) => {
    if (!shown) return [];
    /** @param {string} path @param {Child[]} content */
    const link = (path, ...content) =>
      html(
        "a",
        { href: `#/${path}`, "aria-current": path === shown.path && "page", "data-key": `/${path}` },
        ...content,
      );
    const mark = (/** @type {string[] | false} */ state) =>
      state && state[0] !== "calm" && html("span", { class: `mark ${state[0]}`, role: "img", "aria-label": state[1] });
    const devices = shown.devices.map(({ name, state }) => link(`devices/${name}`, name, mark(state)));
    return [
      link("", "Overview"),
      link("trends", "Trends"),
      link("events", "Events"),
      shown.hasSetup && link("setup", "Set-up"),
      devices.length > 0 && html("h2", {}, "Devices"),
      ...devices,
    ];
  });
}

function isLost() {
  return plant.connection === "lost" || (isAdmitted && !isLive());
}

function banner() {
  const read = () => ({ lost: isLost() && [plant.lastHeard, plant.failure], history: plant.status?.history?.detail });
  return redrawn(html("div", { class: "banners", role: "alert" }), read, ({ lost, history }) => {
    const since = plant.lastHeard ? ` since ${formatTime(plant.lastHeard).slice(11)}. Nothing below is current` : "";
    if (lost)
      return [
        html(
          "p",
          { class: "banner lost" },
          html("strong", {}, `No connection to the gateway${since}.`),
          ` ${capitalised(plant.failure)} Trying again…`,
        ),
      ];
    return [history && html("p", { class: "banner" }, html("strong", {}, "History: "), history)];
  });
}

function alarmCount() {
  const read = () => ({
    all: plant.alarms.length,
    active: plant.alarms.filter((alarm) => alarm.active).length,
    lost: isLost(),
  });
  return redrawn(html("div", { role: "status" }), read, ({ all, active, lost }) => {
    const count = active || all;
    const summary = `${count} ${active ? "active" : "cleared"} alarm${count === 1 ? "" : "s"}`;
    document.title = lost ? "No connection · a2gw" : count ? `${summary} · a2gw` : "a2gw";
    return [count > 0 && html("a", { href: "#/" }, badge(active ? "alarm" : "warning", summary))];
  });
}

takeTokenFromLink();
const main = redrawn(html("main", { tabindex: -1 }), pageState, page);
const brand = html("a", { class: "brand", href: "#/" }, html("img", { src: "assets/icon.svg", alt: "" }), "a2gw");
const version = live(html("small"), (text) => (text.textContent = plant.status?.version ?? ""));
const bar = html(
  "header",
  { class: "bar" },
  button("Skip to the page", () => main.focus(), { class: "skip" }),
  brand,
  version,
  alarmCount(),
  account(),
  themeSwitch(),
);
document.body.append(html("div", { class: "top" }, bar, banner()), navigation(), main);

let shownPath = currentRoute().path;
window.addEventListener("hashchange", () => {
  if (takeTokenFromLink()) return location.reload();
  refresh();
  if (shownPath !== currentRoute().path) window.scrollTo(0, 0);
  shownPath = currentRoute().path;
});
document.addEventListener("visibilitychange", refresh);
setInterval(refresh, 1000);
stayConnected();
