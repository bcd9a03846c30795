// Signing in, the frame around the pages, and routing by the URL's fragment.

import { getAll, page, request, send, session } from "./lib/api.js";
import { fill, h } from "./lib/dom.js";
import { pill } from "./lib/format.js";
import * as live from "./lib/live.js";
import { action, empty, field, select } from "./lib/ui.js";
import { deadLetters } from "./pages/dead-letters.js";
import { deliveries } from "./pages/deliveries.js";
import { delivery } from "./pages/delivery.js";
import { endpoint } from "./pages/endpoint.js";
import { endpoints } from "./pages/endpoints.js";
import { eventTypes } from "./pages/event-types.js";
import { notifications } from "./pages/notifications.js";
import { overview } from "./pages/overview.js";

const SECTIONS = {
  overview: { title: "Overview", list: overview },
  deliveries: { title: "Deliveries", list: deliveries, one: delivery },
  "dead-letters": { title: "Dead letters", list: deadLetters },
  endpoints: { title: "Endpoints", list: endpoints, one: endpoint },
  "event-types": { title: "Event types", list: eventTypes },
  notifications: { title: "Notifications", list: notifications },
};

const app = document.getElementById("app");
const main = h("main", { tabindex: -1 });
const nav = h("nav", { "aria-label": "Sections" });
const unread = h("span.count", { hidden: true });
const brand = () => h("div.brand", h("img", { src: "logo.svg", alt: "" }), "Steadyhook");
let currentPage = new AbortController();
let shownPath;

async function start() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) history.replaceState(null, "", "#/overview");
  try {
    await enter(token ? await signIn(token) : await send("GET", "/console/session"));
  } catch (error) {
    showSignIn(token || error.status !== 401 ? error.message : null);
  }
}

async function signIn(key) {
  if (!/^[ -~]+$/.test(key)) throw new Error("That key is not valid.");
  const response = await request("POST", "/console/session", { headers: { Authorization: `Bearer ${key}` } });
  return (await response.json()).data;
}

function showSignIn(message) {
  currentPage.abort();
  live.disconnect();
  Object.assign(session, { csrf_token: "", organizationId: null });
  document.querySelector("dialog")?.close();
  document.title = "Sign in · Steadyhook";
  const key = h("input", { type: "password", required: true, autocomplete: "current-password" });
  async function onsubmit(event) {
    event.preventDefault();
    await signIn(key.value.trim()).then(enter).catch((error) => showSignIn(error.message));
  }
  const form = h(
    "form.card.stack",
    { onsubmit },
    brand(),
    h("h1", "Sign in"),
    field("API key", key, "The admin key, or any key that can read."),
    message && h("p.notice.bad", { role: "alert" }, message),
    h("button.primary", "Sign in"),
  );
  fill(app, h("main.sign-in", form));
  key.focus();
}

async function enter(details) {
  Object.assign(session, details);
  const stream = h("span", pill("plain", "Connecting"));
  const connect = () => live.connect((open) => fill(stream, open ? pill("good", "Live") : pill("warn", "Reconnecting")));
  const organization = session.is_admin ? await organizationChooser(connect) : h("p.organization.muted", session.organization_name);
  const footer = h(
    "footer",
    stream,
    h("a.button.quiet", { href: "../docs" }, "API docs"),
    h("button.quiet", { onclick: switchTheme }, "Theme"),
    action("button.quiet", "Sign out", () => send("DELETE", "/console/session").then(() => showSignIn())),
  );
  const skip = h("button.skip", { onclick: () => main.focus() }, "Skip to content");
  fill(app, skip, h("div.frame", h("aside.side", h("div", brand(), organization, nav, footer)), fill(main)));
  await show();
  connect();
}

async function organizationChooser(reconnect) {
  const organizations = (await getAll("/v1/organizations")).reverse();
  const remembered = organizations.find(({ id }) => id === localStorage.organizationId);
  session.organizationId = (remembered ?? organizations[0])?.id;
  function onchange({ target }) {
    localStorage.organizationId = session.organizationId = target.value;
    history.pushState(null, "", "#/overview");
    show().then(reconnect);
  }
  const options = organizations.map(({ id, name }) => [id, name]);
  return select({ "aria-label": "Organization", onchange }, options, session.organizationId);
}

async function show() {
  if (location.hash.startsWith("#token=")) return start();
  if (!session.csrf_token) return;
  currentPage.abort();
  const { signal } = (currentPage = new AbortController());
  const [path, search] = location.hash.slice(1).split("?");
  const [, name, id] = path.split("/");
  const section = Object.hasOwn(SECTIONS, name) && SECTIONS[name];
  if (!section) return location.replace("#/overview");
  const links = Object.entries(SECTIONS).map(([key, { title }]) =>
    h("a", { href: `#/${key}`, "aria-current": key === name && "page" }, title, key === "notifications" && unread),
  );
  fill(nav, links);
  countUnread();
  live.onChange(signal, ({ status }) => status === "failed", countUnread, 3000);

  const query = Object.fromEntries(new URLSearchParams(search));
  const draw = (id && section.one) || section.list;
  const content = await draw({ id: encodeURIComponent(id), query, signal }).catch((error) =>
    h("div.card", empty(error.status === 404 ? "Not found" : "That did not load", explain(error), h("button", { onclick: show }, "Try again"))),
  );
  if (signal.aborted) return;
  fill(main, h("div.stack", content));
  if (path !== shownPath) {
    shownPath = path;
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
}

const explain = ({ status, message }) => (status === 404 && session.is_admin ? `${message} It may be in another organization.` : message);

async function countUnread() {
  const found = await page("/v1/notifications", { unread: "true", limit: 99 }).catch(() => null);
  if (found) fill(unread, found.data.length + (found.pagination.has_more ? "+" : "")).hidden = !found.data.length;
}

function switchTheme() {
  const root = document.documentElement.dataset;
  const dark = root.theme ? root.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.theme = root.theme = dark ? "light" : "dark";
}

if (localStorage.theme) document.documentElement.dataset.theme = localStorage.theme;
addEventListener("hashchange", show);
addEventListener("redraw", show);
addEventListener("signed-out", () => showSignIn("The session has ended."));
start();
