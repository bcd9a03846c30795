// One box for whatever a customer may quote: a tag, a type, an idempotency key or an ID.

import { page } from "../ui/lib/api.js";
import { clickEnded, fill, h } from "../ui/lib/dom.js";
import { onChange } from "../ui/lib/live.js";
import { Lookup } from "../ui/lib/lookup.js";
import { card, empty, go, heading, link, table } from "../ui/lib/ui.js";
import { columns } from "../ui/pages/delivery-list.js";
import { EVENT_COLUMNS } from "../ui/pages/events.js";

const PAGES_BY_PREFIX = { evt: "events", whd: "deliveries", whe: "endpoints", org: "organizations" };
const LIMIT = 10;
// For each list: what a match is called, its filter in the API, and its filter on that list's own page.
const WAYS = {
  deliveries: [["tag", "tag", "tag"], ["type", "event_type", "type"], ["key", "idempotency_key", "id"]],
  events: [["tag", "tag", "tag"], ["type", "type", "type"], ["key", "idempotency_key", "key"]],
};

export function searchBox() {
  const input = h("input", { type: "search", maxlength: 255, "aria-label": "Find a webhook", placeholder: "Find a tag or ID" });
  function onsubmit(event) {
    event.preventDefault();
    const text = input.value.trim();
    const isSvixMessage = /^msg_[0-9A-Za-z]{27}$/.test(text);
    const section = isSvixMessage ? "events" : PAGES_BY_PREFIX[text.match(/^([a-z]{3})_[0-9a-f]{32}$/)?.[1]];
    if (text) section ? go(`/${section}/${text}`) : go("/search", { for: text });
  }
  return h("form", { role: "search", onsubmit }, input);
}

export async function search({ query, signal }) {
  const text = query.for ?? "";
  const endpoints = new Lookup("endpoints");
  const results = h("div.stack");
  async function refresh() {
    const [deliveries, events] = await Promise.all([matches("deliveries", text), matches("events", text, { deliveries: "false" })]);
    await endpoints.load(deliveries.items.map((d) => d.endpoint_id));
    const advice = "No event of this organization has that tag, type or idempotency key. Each must be given whole, and the payload is not searched.";
    await clickEnded();
    fill(
      results,
      deliveries.items.length > 0 && card("Deliveries", deliveries.more, table(Object.values(columns(endpoints)), deliveries.items)),
      events.items.length ? card("Events", events.more, table(EVENT_COLUMNS, events.items)) : h("div.card", empty("Nothing found", advice)),
    );
    return deliveries.items;
  }
  const shown = new Set((await refresh()).map(({ id }) => id));
  onChange(signal, ({ id }) => shown.has(id), refresh);
  return [heading("Search", ["For ", h("code", text)]), results];
}

async function matches(list, text, query) {
  const pages = await Promise.all(WAYS[list].map(([, filter]) => page(list, { ...query, [filter]: text, limit: LIMIT })));
  const byId = new Map(pages.flatMap(({ data }) => data.map((item) => [item.id, item])));
  const more = WAYS[list].map(([name, , filter], index) => pages[index].pagination.has_more && h("a", { href: link(`/${list}`, { [filter]: text }) }, `All with this ${name}`));
  return { items: [...byId.keys()].sort().reverse().map((id) => byId.get(id)), more: h("div.row", more) };
}
