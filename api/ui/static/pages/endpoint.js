import { canWrite, get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { getWithTexts } from "../lib/exact-json.js";
import { DISABLED_BECAUSE, ago, count, endpointName, endpointPill } from "../lib/format.js";
import { action, card, facts, heading, table } from "../lib/ui.js";
import { columns, liveList } from "./delivery-list.js";
import * as actions from "./endpoint-actions.js";
import { endpointDialog } from "./endpoint-form.js";

export async function endpoint({ id, signal }) {
  const [it, types] = await Promise.all([getWithTexts(`endpoints/${id}`, "filter"), get("/v1/event-types", { archived: "false", limit: 1 })]);
  const { endpoint: _, ...shown } = columns();
  const recent = await liveList({ endpoint_id: it.id, limit: 10 }, signal, ({ data }) =>
    data.length ? table(Object.values(shown), data) : h("p.muted", "Nothing yet. Events of its types will appear here."),
  );
  const button = (label, run, selector = "button") => canWrite() && action(selector, label, () => run(it));
  return [
    heading(
      endpointName(it),
      h("code", it.id),
      button("Send test", actions.sendTest),
      types.length > 0 && button("Send example…", actions.exampleDialog),
      button("Edit", endpointDialog),
      it.enabled ? button("Recover…", actions.recoverDialog) : null,
      it.enabled ? button("Disable…", actions.disableDialog) : button("Enable", actions.enable, "button.primary"),
      button("Delete…", actions.deleteDialog, "button.danger"),
    ),
    notice(it),
    h(
      "div.halves",
      card("Delivery", endpointPill(it), deliveryFacts(it)),
      card("Security", h("div.row", button("Reveal secret", actions.reveal, "button.small"), button("Rotate…", actions.rotateDialog, "button.small")), securityFacts(it)),
    ),
    card("Recent deliveries", h("a", { href: `#/deliveries?endpoint=${it.id}` }, "See all"), recent),
  ];
}

function notice(it) {
  if (!it.enabled) {
    return h("p.notice.warn", h("strong", DISABLED_BECAUSE[it.disabled_reason] ?? it.disabled_reason), " New events become dead letters, which can be recovered once it is enabled.");
  }
  if (it.circuit === "open") {
    return h("p.notice.bad", h("strong", "The circuit is open."), " It opened ", ago(it.circuit_opened_at), ". Deliveries wait without using attempts until a probe succeeds. Next probe: ", ago(it.next_probe_at), ". Recover closes it now.");
  }
  return it.failing_since && h("p.notice.bad", "It began failing ", ago(it.failing_since), ", and no attempt has succeeded since.");
}

function deliveryFacts(it) {
  const policy = it.retry_policy;
  const delays = policy.delays_seconds;
  const breaker = it.circuit_breaker;
  return facts({
    URL: h("code", it.url),
    "Event types": h("code", it.subscribed_event_types.join(", ")),
    Channels: it.channels.length > 0 && h("code", it.channels.join(", ")),
    Filter: it.filter && h("pre", { tabindex: 0 }, it.filter),
    Order: it.ordered ? "One at a time for each ordering key" : "Any",
    Body: { envelope: "The event: id, type, time and data", data: "The event's data alone" }[it.format] ?? it.format,
    Retries: delays ? (delays.length ? `After ${delays.join(", ")} s` : "None") : policy,
    Success: ["Any 2xx", ...it.success_status_codes].join(", "),
    Timeout: `${it.timeout_seconds} s`,
    Limits: `${it.max_concurrency} at once` + (it.rate_limit_per_minute ? `, ${it.rate_limit_per_minute} a minute` : ""),
    "Circuit breaker": breaker ? `Opens after ${count(breaker.failures, "failure")} in a row, and probes every ${breaker.probe_seconds} to ${breaker.max_probe_seconds} s` : "Off",
    "Auto-disable": it.auto_disable_after_hours ? `After ${it.auto_disable_after_hours} h of failures` : "Never",
  });
}

function securityFacts(it) {
  const kept = (hours) => (hours ? `Kept for ${hours} h` : "Removed at once");
  return facts({
    Signature: it.signature_scheme,
    "Public key": it.public_key && h("code", it.public_key),
    Encryption: it.encryption,
    Headers: Object.keys(it.headers).join(", ") || "None",
    OAuth2: it.oauth2 && [h("code", it.oauth2.client_id), " at ", h("code", it.oauth2.token_url)],
    TLS: it.tls && [it.tls.client_certificate && "Client certificate", it.tls.ca_certificate && "Private CA"].filter(Boolean).join(", "),
    "Failed payloads": kept(it.undelivered_payload_retention_hours),
    "Delivered payloads": kept(it.delivered_payload_retention_hours),
  });
}
