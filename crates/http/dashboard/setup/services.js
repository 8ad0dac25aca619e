// The third step: where the values go. Each service can be tested before it is saved.

import { ApiError, explain } from "../api.js";
import { badge, button, html, live, redrawn } from "../dom.js";
import { change, changeText, inTurn, isOn, namesAt, post, setup, valueAt } from "./draft.js";
import { errorNote, fields, labelled, remarks, select } from "./fields.js";
import { unusedName } from "./finder.js";

/** @import { Child } from "../dom.js" */
/** @import { Remark } from "../api.js" */
/** @import { Draft } from "./draft.js" */
/** @import { FieldSpec } from "./fields.js" */

/** @type {FieldSpec[]} */
const LOGIN = [
  { key: "username", label: "User name" },
  { key: "password", label: "Password", kind: "secret" },
];
/** @type {Record<string, FieldSpec[]>} */
const DESTINATIONS = {
  ntfy: [
    {
      key: "url",
      label: "Topic's URL",
      kind: "link",
      placeholder: "https://ntfy.sh/…",
      hint: "Choose a topic that no one can guess, and subscribe to it in the ntfy app.",
    },
    { key: "token", label: "Token, if it needs one", kind: "secret" },
  ],
  telegram: [
    { key: "token", label: "Bot's token", kind: "secret", hint: "From @BotFather" },
    { key: "chat_id", label: "Chat id" },
  ],
  slack: [{ key: "url", label: "Webhook's URL", kind: "link" }],
  discord: [{ key: "url", label: "Webhook's URL", kind: "link" }],
  gotify: [
    { key: "url", label: "Server's URL", kind: "link" },
    { key: "token", label: "Application's token", kind: "secret" },
  ],
  email: [
    { key: "url", label: "Mail server", kind: "link", placeholder: "e.g. smtp://mail.example.com" },
    ...LOGIN,
    { key: "from", label: "From", placeholder: "The user name" },
    { key: "to", label: "To", kind: "list" },
  ],
};

/** The tables that have been switched off or replaced, so that going back loses nothing. @type {Map<string, unknown>} */
const parked = new Map();

export function servicesStep() {
  const broker = setup.draft?.app_broker;
  /** @type {FieldSpec[]} */
  const mqtt = [
    {
      key: "url",
      label: "Broker",
      placeholder: broker ?? "mqtt://127.0.0.1:1883",
      hint: broker ? "Leave this and the login empty to use Home Assistant's broker." : undefined,
    },
    ...LOGIN,
    { key: "prefix", label: "Topic prefix", placeholder: "a2gw" },
  ];
  /** @type {FieldSpec[]} */
  const modbus = [
    { key: "listen", label: "Listen on", placeholder: "127.0.0.1:5020" },
    { key: "allow", label: "Allowed clients", kind: "list", placeholder: "e.g. 192.168.1.5" },
    { key: "read_only", label: "Read only", kind: "switch" },
  ];
  /** @type {FieldSpec[]} */
  const history = [
    { key: "max_age", label: "Keep for", placeholder: "90d" },
    { key: "max_size", label: "Up to", placeholder: "500MB" },
  ];
  const left = [
    tableCard("mqtt", "MQTT", "Publishes every tag to a broker, and takes writes from it.", mqtt),
    homeAssistantCard(),
    tableCard(
      "modbus",
      "Modbus TCP",
      "Serves every tag to an HMI. For the network, listen on 0.0.0.0:5020; writes then need allowed clients.",
      modbus,
    ),
  ];
  const right = [
    tableCard("history", "History", "Records every change, for trends and for outages.", history),
    phonesCard(),
  ];
  return [html("div", { class: "halves" }, ...[left, right].map((cards) => html("div", { class: "stack" }, ...cards)))];
}

/** @param {{title: string, about: string, isOn: () => boolean, turn: (on: boolean) => Promise<unknown>}} service
 * @param {() => Child[]} content */
function serviceCard({ title, about, isOn, turn }, content) {
  const box = html("input", { type: "checkbox", role: "switch" });
  const body = redrawn(html("div", { class: "stack" }), isOn, (on) => {
    box.checked = on;
    return on ? content() : [];
  });
  box.addEventListener("change", async () => {
    await turn(box.checked);
    body.querySelector("input")?.focus();
  });
  const header = html("label", { class: "switch" }, html("h2", {}, title), box);
  return html("section", { class: "card", "aria-label": title }, header, html("small", {}, about), body);
}

/** @param {string} table @param {string} title @param {string} about @param {FieldSpec[]} specs */
function tableCard(table, title, about, specs) {
  /** The text on either side of switching off. Going straight back restores the table with its comments.
   * @type {(Draft | null)[]} */
  let sides = [];
  const turn = async (/** @type {boolean} */ on) => {
    const present = await inTurn(async () => setup.draft);
    const [before, after] = sides;
    if (on && before && present?.text === after?.text) return changeText(before);
    if (!on) parked.set(table, valueAt([table]));
    await change({ path: [table], value: on ? (parked.get(table) ?? {}) : null });
    sides = on ? [] : [present, setup.draft];
  };
  // Two devices with one Modbus unit are an error of theirs, but only while Modbus is on.
  const isAboutUnit = (/** @type {Remark} */ { key }) => table === "modbus" && key.endsWith("modbus_unit");
  const isOn = () => valueAt([table]) !== undefined;
  return serviceCard({ title, about, isOn, turn }, () => [
    fields([table], specs),
    remarks(isAboutUnit),
    testButton(title, { service: table }),
  ]);
}

function homeAssistantCard() {
  const [title, path] = ["Home Assistant", ["mqtt", "home_assistant"]];
  const about = "Each device appears there by itself, through the MQTT broker.";
  const turn = (/** @type {boolean} */ on) => change({ path, value: on || null });
  const service = { title, about, turn, isOn: () => isOn(valueAt(path)) };
  return serviceCard(service, () => [testButton(title, { service: "home_assistant" })]);
}

function phonesCard() {
  const read = () =>
    namesAt(["notify"]).map((name) => [name, String(valueAt(["notify", name, "service"])).toLowerCase()]);
  const add = () => change({ path: ["notify", unusedName(["notify"], "phone")], value: { service: "ntfy" } });
  return html(
    "section",
    { class: "card", "aria-label": "Alarms on a phone" },
    html("h2", {}, "Alarms on a phone"),
    html("small", {}, "Sends each alarm as a message, or by e-mail."),
    redrawn(html("ul", { class: "destinations" }), read, (all) =>
      all.map(([name, service]) => destination(name, service)),
    ),
    html("div", { class: "buttons" }, button("Add a phone", add)),
  );
}

/** @param {string} name @param {string} service */
function destination(name, service) {
  const path = ["notify", name];
  const chooser = select(Object.keys(DESTINATIONS), service);
  chooser.dataset.key = `${name} service`;
  chooser.addEventListener("change", () => {
    // One service's address and login mean nothing to another.
    const { min_priority, remind, site } = valueAt(path);
    parked.set(`${name} ${service}`, valueAt(path));
    const fresh = { service: chooser.value, min_priority, remind, site };
    change({ path, value: parked.get(`${name} ${chooser.value}`) ?? fresh });
  });
  /** @type {FieldSpec[]} */
  const specs = [
    ...(DESTINATIONS[service] ?? []),
    { key: "remind", label: "Remind every", placeholder: "Never, or 1h" },
  ];
  const remove = button("Remove", () => change({ path, value: null }), {
    class: "link",
    "aria-label": `Remove ${name}`,
  });
  return html(
    "li",
    { class: "stack" },
    html("header", {}, html("strong", {}, name), remove),
    labelled("Service", chooser),
    fields(path, specs),
    testButton(name, { service: "notify", name }),
  );
}

/** @param {string} title @param {{service: string, name?: string}} trial */
function testButton(title, trial) {
  const outcome = html("output", { class: "outcome" });
  /** A result holds only for the text that was tested. @type {string | undefined} */
  let tested;
  const test = async () => {
    control.disabled = true;
    tested = await inTurn(async () => setup.draft?.text);
    outcome.replaceChildren("Testing…");
    try {
      const { works, detail } = await post("test", { text: tested, ...trial });
      outcome.replaceChildren(...(works ? [badge("calm", "Works"), ` ${detail}.`] : [errorNote(detail)]));
    } catch (error) {
      const isInvalid = error instanceof ApiError && error.errors.length > 0;
      outcome.replaceChildren(errorNote(isInvalid ? `First correct this: ${error.errors[0].text}` : explain(error)));
    }
    control.disabled = false;
  };
  const control = button("Test", test, { "aria-label": `Test ${title}` });
  live(outcome, () => (outcome.hidden = tested !== setup.draft?.text));
  return html("div", { class: "test" }, control, outcome);
}
