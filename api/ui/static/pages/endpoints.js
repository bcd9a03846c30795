import { inPortal, page } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { ago, endpointName, endpointPill, subscriptions } from "../lib/format.js";
import { empty, go, heading, link, pager, select, table } from "../lib/ui.js";
import { addEndpointButton } from "./endpoint-form.js";

const HEALTH = [["", "Any state"], ["ok", "Working"], ["failing", "Failing"], ["disabled", "Disabled"]];
const COLUMNS = [
  ["Endpoint", (e) => [h("a", { href: link(`/endpoints/${e.id}`) }, endpointName(e)), e.name && h("small", e.url)]],
  ["State", (e) => [endpointPill(e), e.health === "failing" && h("small", "since ", ago(e.failing_since))]],
  ["Event types", subscriptions],
  ["Created", (e) => ago(e.created_at)],
];

export async function endpoints({ query }) {
  const { data, pagination } = await page("endpoints", { health: query.health, starting_after: query.after, limit: 50 });
  const onchange = ({ target }) => go("/endpoints", { health: target.value });
  const filter = (data.length > 0 || query.health) && select({ "aria-label": "State", onchange }, HEALTH, query.health);
  return [
    heading("Endpoints", "The URLs that receive your events.", filter, addEndpointButton()),
    h("div.card.stack", data.length ? [table(COLUMNS, data), pager("/endpoints", query, pagination)] : nothing(query)),
  ];
}

function nothing({ health }) {
  if (health) return empty("No endpoints match", "None is in that state.");
  if (inPortal()) return empty("No endpoints yet", "An endpoint is a URL on your own server. Add one, and each event is sent to it as it happens.");
  return empty("No endpoints yet", "To try one out on this machine, run this and add http://127.0.0.1:9000/.", h("pre", "steadyhook listen"));
}
