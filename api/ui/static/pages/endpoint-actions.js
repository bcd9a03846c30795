import { getAll, send } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { explanation } from "../lib/explain.js";
import { answer, duration, pill } from "../lib/format.js";
import { copyable, dialog, field, go, redraw, select, toast } from "../lib/ui.js";

const pathOf = (endpoint) => `endpoints/${endpoint.id}`;

export function showSecret(title, { signing_secret, public_key }) {
  dialog(title, [
    h("p.muted", public_key ? "The receiver verifies each request with this public key." : "The receiver verifies each request with this secret. Share it with nobody else."),
    copyable(public_key ?? signing_secret),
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
  const names = (await getAll("/v1/event-types", { archived: "false" })).map(({ name }) => [name, name]);
  const choice = field("Event type", select({ name: "event_type" }, names), "Its example in the catalogue is sent once, and not stored.");
  dialog("Send an example", choice, { confirm: "Send", submit: (body) => sendTest(endpoint, body) });
}

export async function sendTest(endpoint, body) {
  const attempt = await send("POST", `${pathOf(endpoint)}/test`, body);
  dialog("Test request", [
    h("div.row", pill(attempt.error_type ? "bad" : "good", answer(attempt.status_code, attempt.error_type)), h("span.muted", `in ${duration(attempt.duration_ms)}`)),
    explanation(attempt),
  ]);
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
