import { canWrite, send } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { typed } from "../lib/exact-json.js";
import { codeArea, dialog, field, go, optional, redraw, select } from "../lib/ui.js";
import { showSecret } from "./endpoint-actions.js";
import { authenticationFields, authenticationOf } from "./endpoint-authentication.js";

const POLICIES = [
  ["standard", "Standard: 8 attempts over 27 hours"],
  ["exponential", "Exponential: 10 attempts, with jitter"],
  ["short", "Short: 5 attempts over 7 hours"],
  ["quarter_hourly", "Quarter-hourly: 5 attempts"],
  ["custom", "Custom delays"],
];
const RETENTION = [[0, "Not at all"], [24, "24 hours"], [72, "3 days"], [168, "7 days"]];

// Each is [label, default, choices]. Without choices it is a whole number, and may be left empty.
const MORE = {
  ordered: ["Order", false, [[false, "Any order"], [true, "One at a time for each ordering key"]]],
  format: ["Body", "envelope", [["envelope", "The event: id, type, time and data"], ["data", "Its data alone"]]],
  timeout_seconds: ["Timeout, in seconds", 15],
  max_concurrency: ["Requests at once", 20],
  rate_limit_per_minute: ["Requests a minute", null],
  max_redirects: ["Redirects to follow", 0],
  auto_disable_after_hours: ["Disable after failing for, in hours", 120],
  disable_on_410: ["On 410 Gone", true, [[true, "Disable the endpoint"], [false, "Retry as usual"]]],
  signature_scheme: ["Signature", "standard", [["standard", "Standard Webhooks"], ["ed25519", "Ed25519"], ["hmac_hex", "Standard, and a hex HMAC"]]],
  encryption: ["Encryption", "none", [["none", "None"], ["jwe", "JWE (add its key through the API)"]]],
  undelivered_payload_retention_hours: ["Keep failed payloads", 72, RETENTION],
  delivered_payload_retention_hours: ["Keep delivered payloads", 0, RETENTION],
};
const BREAKER = {
  failures: ["Failures in a row that open it", 10],
  probe_seconds: ["First probe after, in seconds", 30],
  max_probe_seconds: ["Longest pause between probes, in seconds", 600],
};

export const addEndpointButton = () => canWrite() && h("button.primary", { onclick: () => endpointDialog() }, "Add endpoint");

export function endpointDialog(endpoint) {
  async function submit(values) {
    const body = bodyOf(values, endpoint);
    if (endpoint) return send("PATCH", `endpoints/${endpoint.id}`, body).then(redraw);
    const created = await send("POST", "endpoints", body);
    go(`/endpoints/${created.id}`);
    showSecret("Endpoint added", created);
  }
  dialog(endpoint ? "Edit endpoint" : "Add endpoint", fields(endpoint), { confirm: endpoint ? "Save" : "Add", submit });
}

/** A stored value that a newer release wrote stays a choice, so that saving does not change it. */
const including = (choices, value) => (choices.some(([each]) => each === value) ? choices : [...choices, [value, `${value}`]]);

const section = (title, open, content) => h("details", { open: Boolean(open) }, h("summary", title), h("div.stack", content));

function fields(endpoint) {
  const custom = endpoint?.retry_policy.delays_seconds;
  const policy = custom ? "custom" : (endpoint?.retry_policy ?? "standard");
  const delays = field("Delays, in seconds", h("input", { name: "delays", value: custom?.join(", "), placeholder: "5, 60, 600" }), "One for each retry. Empty means no retries.");
  delays.hidden = !custom;
  const onchange = ({ target }) => (delays.hidden = target.value !== "custom");
  const more = Object.entries(MORE).map(([name, [label, fallback, choices]]) => {
    const value = endpoint ? endpoint[name] : fallback;
    return field(label, choices ? select({ name }, including(choices, value), value) : h("input", { name, type: "number", min: 0, value, placeholder: "No limit" }));
  });
  const headers = Object.entries(endpoint?.headers ?? {}).map((pair) => pair.join(": "));
  return [
    field("URL", h("input", { name: "url", required: true, inputmode: "url", value: endpoint?.url, placeholder: "https://example.com/webhooks" })),
    field("Name", h("input", { name: "name", value: endpoint?.name })),
    field("Event types", h("input", { name: "types", required: true, value: endpoint?.subscribed_event_types.join(" ") ?? "*" }), "Separated by spaces or commas: invoice.paid, a prefix such as invoice.*, or * for all."),
    field("Retry policy", select({ name: "policy", onchange }, including(POLICIES, policy), policy)),
    delays,
    section("Filter and channels", endpoint?.filter || endpoint?.channels.length, [
      field("Filter", codeArea("filter", endpoint?.filter, '{"data": {"amount": {"$gte": 100}}}'), "JSON that an event's type, tags and data must match. Empty lets all through."),
      field("Channels", h("textarea", { name: "channels", rows: 2 }, endpoint?.channels.join("\n")), "One a line. With any, it gets only events that have one of them."),
    ]),
    section("Authentication", endpoint?.oauth2 || endpoint?.tls, authenticationFields(endpoint)),
    h(
      "details",
      h("summary", "More options"),
      h(
        "div.stack",
        h("div.halves", more),
        breakerFields(endpoint?.circuit_breaker),
        field("Other codes that mean success", h("input", { name: "success_codes", value: endpoint?.success_status_codes.join(", "), placeholder: "302, 409" }), "Any 2xx is a success already."),
        field("Headers", h("textarea", { name: "headers", rows: 2 }, headers.join("\n")), "Name: value, one a line. *** keeps a stored value."),
      ),
    ),
  ];
}

function breakerFields(breaker) {
  const inputs = Object.entries(BREAKER).map(([name, [label, fallback]]) => field(label, h("input", { name, type: "number", min: 0, value: breaker?.[name] ?? fallback })));
  return optional("Circuit breaker", "breaker", breaker, "During an outage, deliveries wait and only a probe is sent now and then.", h("div.halves", inputs));
}

function bodyOf(values, endpoint) {
  const words = (text) => text.split(/[\s,]+/).filter(Boolean);
  // Text that is no number goes as it is, so that the API names the mistake.
  const numbers = (text) => words(text).map((word) => (isNaN(word) ? word : +word));
  // A type may hold a comma, so one that is stored already is not split.
  const types = values.types.split(/\s+/).flatMap((word) => (endpoint?.subscribed_event_types.includes(word) ? word : words(word)));
  const lines = (text) => text.split("\n").map((line) => line.trim()).filter(Boolean);
  const more = Object.entries(MORE).map(([name, [, , choices]]) => {
    const text = values[name];
    return [name, choices ? (choices.find(([value]) => `${value}` === text)?.[0] ?? endpoint[name]) : text === "" ? null : +text];
  });
  return {
    ...Object.fromEntries(more),
    ...authenticationOf(values),
    // Left out if it is unchanged, because an old browser would round its numbers.
    ...(values.filter !== endpoint?.filter && { filter: typed("The filter", values.filter) }),
    channels: lines(values.channels),
    url: values.url,
    name: values.name.trim() || null,
    subscribed_event_types: types,
    circuit_breaker: values.breaker === "on" ? Object.fromEntries(Object.keys(BREAKER).map((name) => [name, +values[name]])) : null,
    success_status_codes: numbers(values.success_codes),
    retry_policy: values.policy === "custom" ? { delays_seconds: numbers(values.delays), jitter: endpoint?.retry_policy.jitter ?? 0 } : values.policy,
    headers: Object.fromEntries(lines(values.headers).map((line) => line.split(/:(.*)/, 2).map((part) => part.trim()))),
  };
}
