// The public keys that an endpoint's payloads are encrypted to.

import { canWrite, get, send } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { typed } from "../lib/exact-json.js";
import { ago, pill } from "../lib/format.js";
import { action, card, codeArea, dialog, field, redraw, table } from "../lib/ui.js";

export async function keysCard(endpoint) {
  if (endpoint.encryption === "none") return null;
  const keys = await get(`endpoints/${endpoint.id}/keys`, { limit: 10 });
  function toggle({ id, key_id, active }) {
    const [label, verb] = active ? ["Deactivate", "deactivate"] : ["Make active", "reactivate"];
    return action("button.small", label, () => send("POST", `keys/${id}/${verb}`).then(redraw), { "aria-label": `${label} ${key_id}` });
  }
  const columns = [
    ["Key ID", (key) => h("code", key.key_id)],
    ["State", (key) => (key.active ? pill("good", "active") : pill("plain", "inactive"))],
    ["Added", (key) => ago(key.created_at)],
    ["", (key) => canWrite() && toggle(key)],
  ];
  const warning = !keys.some(({ active }) => active) && h("p.notice.warn", "Without an active key, new events fail, and nothing is sent unencrypted.");
  const add = canWrite() && h("button.small", { onclick: () => keyDialog(endpoint) }, "Add key…");
  return card("Encryption keys", add, warning, keys.length > 0 && table(columns, keys));
}

function keyDialog(endpoint) {
  function submit({ key_id, jwk }) {
    return send("POST", `endpoints/${endpoint.id}/keys`, { key_id: key_id.trim(), jwk: typed("The key", jwk) }).then(redraw);
  }
  const content = [
    field("Key ID", h("input", { name: "key_id", required: true, placeholder: "2026-01" }), "It is sent as the JWE's kid."),
    field("Public key", codeArea("jwk", "", '{"kty": "RSA", "n": "…", "e": "AQAB"}', 6), "A public RSA key as a JWK. It becomes the active one."),
  ];
  dialog("Add an encryption key", content, { confirm: "Add", submit });
}
