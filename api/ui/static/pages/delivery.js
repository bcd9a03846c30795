import { canWrite, endpointsById, get, getAll, request, send } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { FAILURES, ago, answer, duration, endpointLink, fullTime, indented, statusPill } from "../lib/format.js";
import { onChange } from "../lib/live.js";
import { action, card, facts, heading } from "../lib/ui.js";
import { canRetry, hasPayload, retry } from "./delivery-list.js";

const SCRUBBED_BECAUSE = {
  delivered: "It was removed on delivery, along with the endpoint's answers.",
  expired: "Its retention ran out, and the endpoint's answers went with it.",
  no_active_key: "It was never stored, because there was no key to encrypt it to.",
  jwe_creation_failed: "It was never stored, because it could not be encrypted.",
};

export async function delivery({ id, signal }) {
  const path = `deliveries/${id}`;
  const endpoints = await endpointsById();
  const content = h("div.stack");
  const workflow = h("span", "…");
  let body, event, head;
  async function refresh() {
    const [current, attempts] = await Promise.all([get(path), getAll(`${path}/attempts`)]);
    body = hasPayload(current) ? (body ?? (await readPayload(path))) : null;
    head = current.blocked_by;
    event ??= await get(`events/${current.event_id}`, { deliveries: "false" });
    fill(
      content,
      heading(current.event_type, h("code", current.id), buttons(current, endpoints.get(current.endpoint_id))),
      verdict(current, endpoints.get(current.endpoint_id)),
      h(
        "div.halves.top",
        card("Attempts", statusPill(current.status), h("ol.timeline", upcoming(current), attempts.map(attemptItem), published(current))),
        h("div.stack", card("Details", null, details(current, event, endpoints, workflow)), payloadCard(current, body)),
      ),
    );
    // Temporal may be slow or down, and the rest of the page does not wait for it.
    get(`${path}/workflow`).then(workflowLink, () => "Temporal is not answering.").then((link) => fill(workflow, link));
  }
  await refresh();
  onChange(signal, (changed) => changed.id === id || changed.id === head, refresh, 200);
  return content;
}

async function readPayload(path) {
  const response = await request("GET", `${path}/payload`).catch((error) => {
    if (error.status !== 409) throw error;
  });
  if (!response) return null;
  const text = await response.text();
  return h("pre", { tabindex: 0 }, response.headers.get("content-type").includes("json") ? indented(text) : text);
}

function buttons(current, endpoint) {
  if (!endpoint?.enabled) return endpoint && h("a.button", { href: `#/endpoints/${endpoint.id}` }, "Open the endpoint");
  const cancel = () => send("POST", `deliveries/${current.id}/cancel`);
  return [
    canWrite() && current.status === "pending" && action("button", "Cancel delivery", cancel),
    canRetry(current) && action("button.primary", "Retry now", () => retry(current)),
  ];
}

function verdict(current, endpoint) {
  if (current.status !== "failed") return null;
  let advice = "Its payload is gone, so the event must be published again.";
  if (hasPayload(current)) {
    advice = endpoint?.enabled ? "It can be retried." : endpoint ? "Enable the endpoint to retry it." : "Its endpoint was deleted.";
  }
  return h("p.notice.bad", h("strong", FAILURES[current.failure_reason] ?? current.failure_reason), ` ${advice}`);
}

const item = (tone, title, when, ...more) => h(`li.stack.${tone}`, h("div.row.spread", h("strong", title), h("span.muted", when)), more);

function upcoming({ status, attempt_count, next_attempt_at, blocked_by }) {
  const name = `Attempt ${attempt_count + 1}`;
  if (status === "delivering") return item("info", `${name} is in flight`, "now");
  if (blocked_by) {
    const head = h("a", { href: `#/deliveries/${blocked_by}` }, "the first in its lane");
    return item("warn", `${name} waits for an earlier delivery`, null, h("p.muted", "The endpoint is ordered, and ", head, " has not finished. Retry or cancel that one to move on."));
  }
  if (status !== "pending" || !next_attempt_at) return null;
  if (new Date(next_attempt_at) <= Date.now()) return item("warn", `${name} is waiting its turn`, ["due ", ago(next_attempt_at)]);
  return item("warn", `${name} is scheduled`, ago(next_attempt_at), h("p.muted", fullTime(next_attempt_at)));
}

function attemptItem({ run, number, started_at, duration_ms, status_code, error_type, error, response_excerpt }) {
  return item(
    error_type ? "bad" : "good",
    `${run > 1 ? `Run ${run}, attempt` : "Attempt"} ${number}: ${answer(status_code, error_type)}`,
    [duration(duration_ms), " · ", ago(started_at)],
    error && h("p.muted", error),
    response_excerpt && h("pre", { tabindex: 0 }, response_excerpt),
  );
}

const published = (current) => item("plain", "Event published", ago(current.created_at));

function details(current, event, endpoints, workflow) {
  return facts({
    Endpoint: endpointLink(endpoints, current.endpoint_id),
    Event: h("a", { href: `#/deliveries?id=${current.event_id}` }, h("code", current.event_id)),
    "Ordering key": event.ordering_key && h("code", event.ordering_key),
    Tags: event.tags.join(", "),
    Channels: event.channels.join(", "),
    Created: fullTime(current.created_at),
    Workflow: workflow,
  });
}

function workflowLink(workflow) {
  if (!workflow) return "None in Temporal.";
  const link = workflow.url && h("a", { href: workflow.url, target: "_blank", rel: "noopener" }, "Open in Temporal");
  return link ?? workflow.execution_status;
}

function payloadCard(current, body) {
  if (!body) return card("Payload", null, h("p.muted", SCRUBBED_BECAUSE[current.payload_retention_reason ?? "expired"] ?? current.payload_retention_reason));
  const expiry = current.payload_expires_at && h("span.muted", "Removed ", ago(current.payload_expires_at));
  return card("Payload", expiry, body);
}
