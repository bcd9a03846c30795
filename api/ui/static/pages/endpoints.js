import { page } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { ago, endpointName, endpointPill } from "../lib/format.js";
import { empty, heading, pager, table } from "../lib/ui.js";
import { addEndpointButton } from "./endpoint-form.js";

const COLUMNS = [
  ["Endpoint", (e) => [h("a", { href: `#/endpoints/${e.id}` }, endpointName(e)), e.name && h("small", e.url)]],
  ["State", endpointPill],
  ["Event types", (e) => h("code", e.subscribed_event_types.join(", "))],
  ["Created", (e) => ago(e.created_at)],
];

export async function endpoints({ query }) {
  const { data, pagination } = await page("endpoints", { starting_after: query.after, limit: 50 });
  const none = empty("No endpoints yet", "To try one out on this machine, run this and add http://127.0.0.1:9000/.", h("pre", "steadyhook listen"));
  return [
    heading("Endpoints", "The URLs that receive your events.", addEndpointButton()),
    h("div.card.stack", data.length ? [table(COLUMNS, data), pager("/endpoints", query, pagination)] : none),
  ];
}
