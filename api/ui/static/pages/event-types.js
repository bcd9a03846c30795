// The catalogue. Everyone reads it, and the admin key changes it.

import { inPortal, page, send, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { getWithTexts, typed } from "../lib/exact-json.js";
import { ago, pill } from "../lib/format.js";
import { card, checkbox, codeArea, dialog, empty, field, go, heading, jsonBlock, link, pager, redraw, table } from "../lib/ui.js";

const PATH = "/v1/event-types";
const pathOf = (name) => `${PATH}/${encodeURIComponent(name)}`;
const adminButton = (selector, label, onclick) => session.is_admin && h(selector, { onclick }, label);
const pills = (type) => h("div.row", type.archived && pill("plain", "archived"), !inPortal() && type.enforce && pill("info", "schema enforced"));

const COLUMNS = [
  ["Type", (type) => h("a", { href: link("/event-types", { name: type.name }) }, type.name)],
  ["Description", (type) => type.description.slice(0, 200)],
  ["State", (type) => (type.archived || type.enforce ? pills(type) : h("span.muted", "In use"))],
  ["Changed", (type) => ago(type.updated_at)],
];

export async function eventTypes({ query }) {
  if (query.name) return eventType(await getWithTexts(pathOf(query.name), "schema", "examples"));
  const { data, pagination } = await page(PATH, { archived: inPortal() && "false", starting_after: query.after, limit: 100 });
  const about = "The catalogue is optional. It describes each type, with a schema and examples, and can refuse data that breaks the schema.";
  const none = empty("No event types yet", inPortal() ? "None has been described here. An endpoint can still receive every event." : about);
  const subtitle = inPortal() ? "What your endpoints can receive, with examples." : "What can be published, for all organizations.";
  return [
    heading("Event types", subtitle, adminButton("button.primary", "Add event type", () => editDialog())),
    h("div.card.stack", data.length ? [table(inPortal() ? COLUMNS.slice(0, 2) : COLUMNS, data), pager("/event-types", query, pagination, ["First", "Next"])] : none),
  ];
}

function eventType(type) {
  const json = (text) => (text && text !== "[]" ? jsonBlock(text) : h("p.muted", "None."));
  return [
    heading(type.name, type.description, adminButton("button", "Edit", () => editDialog(type)), adminButton("button.danger", "Delete…", () => deleteDialog(type))),
    h("div.halves.top", card("Schema", pills(type), json(type.schema)), card("Examples", null, json(type.examples))),
  ];
}

function editDialog(type) {
  const content = [
    !type && field("Name", h("input", { name: "name", required: true, placeholder: "invoice.paid" })),
    field("Description", h("textarea", { name: "description", rows: 2 }, type?.description)),
    field("Schema", codeArea("schema", type?.schema, '{"type": "object", "required": ["amount"]}', 6), "A JSON Schema for the event's data."),
    field("Examples", codeArea("examples", type?.examples, '[{"amount": 1999}]', 4), "An array of values for data. A test request sends the first."),
    checkbox("enforce", "Refuse data that breaks the schema", type?.enforce),
    type && checkbox("archived", "Archived: it is no longer in use", type.archived),
  ];
  async function submit({ name, description, schema, examples, enforce, archived }) {
    const body = { description, schema: typed("The schema", schema), examples: typed("Examples", examples, []), enforce: Boolean(enforce), archived: Boolean(archived) };
    if (type) return send("PATCH", pathOf(type.name), body).then(redraw);
    go("/event-types", { name: (await send("POST", PATH, { ...body, name: name.trim() })).name });
  }
  dialog(type ? `Edit ${type.name}` : "Add event type", content, { confirm: type ? "Save" : "Add", submit });
}

function deleteDialog(type) {
  const submit = () => send("DELETE", pathOf(type.name)).then(() => go("/event-types"));
  dialog("Delete this event type?", h("p", "Its schema and examples are lost. Its events and subscriptions stay."), { confirm: "Delete", submit, danger: true });
}
