import { getAll, send } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { answer, count, duration, endpointName, pill } from "../lib/format.js";
import { action, dialog, field, go, redraw, select, toast } from "../lib/ui.js";

const pathOf = (endpoint) => `endpoints/${endpoint.id}`;

export function showSecret(title, { signing_secret, public_key }) {
  const value = public_key ?? signing_secret;
  const copy = () => navigator.clipboard.writeText(value).then(() => toast("Copied."));
  dialog(title, [
    h("p.muted", public_key ? "The receiver verifies each request with this public key." : "The receiver verifies each request with this secret. Share it with nobody else."),
    h("pre", value),
    navigator.clipboard && h("div.row", action("button", "Copy", copy)),
  ]);
}

export async function reveal(endpoint) {
  showSecret("Signing secret", await send("POST", `${pathOf(endpoint)}/signing-secret/reveal`));
}

export function rotateDialog(endpoint) {
  const periods = [[86400, "24 hours"], [3600, "1 hour"], [604800, "7 days"], [0, "None: it has leaked"]];
  const grace = field("Grace period", select({ name: "grace" }, periods), "Requests carry both signatures until it ends.");
  async function submit(values) {
    const secret = await send("POST", `${pathOf(endpoint)}/signing-secret/rotate`, { grace_seconds: +values.grace });
    showSecret("New signing secret", secret);
    redraw();
  }
  dialog("Rotate the signing secret", grace, { confirm: "Rotate", submit });
}

export async function exampleDialog(endpoint) {
  const names = (await getAll("/v1/event-types")).filter((type) => !type.archived).map(({ name }) => [name, name]);
  const choice = field("Event type", select({ name: "event_type" }, names), "Its example in the catalogue is sent once, and not stored.");
  dialog("Send an example", choice, { confirm: "Send", submit: (body) => sendTest(endpoint, body) });
}

export async function sendTest(endpoint, body) {
  const attempt = await send("POST", `${pathOf(endpoint)}/test`, body);
  dialog("Test request", [
    h("div.row", pill(attempt.error_type ? "bad" : "good", answer(attempt.status_code, attempt.error_type)), h("span.muted", `in ${duration(attempt.duration_ms)}`)),
    attempt.error && h("p", attempt.error),
    attempt.response_excerpt && h("pre", attempt.response_excerpt),
  ]);
}

export function recoverDialog(endpoint) {
  async function submit({ since, until }) {
    const instant = (local) => (local ? new Date(local).toISOString() : null);
    const recovery = await send("POST", `${pathOf(endpoint)}/recover`, { since: instant(since), until: instant(until) });
    toast(`Recovering ${count(recovery.count, "delivery", "deliveries")}.`);
  }
  const time = (label, name) => field(label, h("input", { name, type: "datetime-local" }), "Leave empty for no limit.");
  const content = [
    h("p.muted", "Sends each failed delivery again, if its payload is still kept, within the endpoint's limits."),
    h("div.halves", time("Created from", "since"), time("Created until", "until")),
  ];
  dialog(`Recover ${endpointName(endpoint)}`, content, { confirm: "Recover", submit });
}

export async function enable(endpoint) {
  await send("PATCH", pathOf(endpoint), { enabled: true });
  toast("Enabled. Use Recover to send what it missed.");
  redraw();
}

export function disableDialog(endpoint) {
  const submit = () => send("PATCH", pathOf(endpoint), { enabled: false }).then(redraw);
  const text = "Its pending deliveries fail, and so do new ones. You can recover them while their payloads are kept.";
  dialog("Disable this endpoint?", h("p", text), { confirm: "Disable", submit });
}

export function deleteDialog(endpoint) {
  const submit = () => send("DELETE", pathOf(endpoint)).then(() => go("/endpoints"));
  const text = "Its deliveries stay readable, but can never be sent again. This cannot be undone.";
  dialog("Delete this endpoint?", h("p", text), { confirm: "Delete", submit, danger: true });
}
