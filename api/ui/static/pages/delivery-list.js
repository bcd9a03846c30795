// The live table of deliveries that several pages show.

import { canWrite, page, send } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { ago, answer, endpointLink, endpointName, statusPill } from "../lib/format.js";
import { onChange } from "../lib/live.js";
import { action, field, select, toast } from "../lib/ui.js";

export const hasPayload = ({ payload_scrubbed_at, payload_expires_at }) =>
  !payload_scrubbed_at && !(payload_expires_at && new Date(payload_expires_at) <= Date.now());

export const canRetry = (delivery) => canWrite() && hasPayload(delivery) && delivery.status !== "delivering" && !delivery.blocked_by;

export async function retry(delivery) {
  await send("POST", `deliveries/${delivery.id}/retry`);
  toast("Sending it again.");
}

export const columns = (endpoints) => ({
  event: ["Event", (d) => [h("a", { href: `#/deliveries/${d.id}` }, d.event_type), h("small", h("code", `…${d.id.slice(-10)}`))]],
  status: ["Status", (d) => [statusPill(d.status), d.blocked_by && h("small", h("a", { href: `#/deliveries/${d.blocked_by}` }, "behind another")), d.status === "pending" && d.attempt_count > 0 && h("small", "retry ", ago(d.next_attempt_at))]],
  endpoint: ["Endpoint", (d) => endpointLink(endpoints, d.endpoint_id)],
  answer: ["Last answer", (d) => h("span.nowrap", answer(d.last_status_code, d.last_error_type) ?? "–")],
  attempts: ["Attempts", (d) => [d.attempt_count, d.run > 1 && h("small", `in run ${d.run}`)]],
  created: ["Created", (d) => ago(d.created_at)],
  retry: ["", (d) => d.status === "failed" && canRetry(d) && action("button.small", "Retry", () => retry(d), { "aria-label": `Retry ${d.id}` })],
});

/** An element that shows `draw(page)` for these filters, and follows changes. */
export async function liveList(filters, signal, draw) {
  const element = h("div.stack");
  const refresh = async () => fill(element, draw(await page("deliveries", filters)));
  await refresh();
  onChange(signal, (d) => !filters.endpoint_id || d.endpoint_id === filters.endpoint_id, refresh);
  return element;
}

export function endpointFilter(endpoints, chosen) {
  const options = [...endpoints.values()].map((endpoint) => [endpoint.id, endpointName(endpoint)]);
  if (chosen && !endpoints.has(chosen)) options.push([chosen, chosen]);
  return field("Endpoint", select({ name: "endpoint" }, [["", "All endpoints"], ...options], chosen));
}
