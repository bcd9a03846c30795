// The catalogue. Everyone reads it, and the admin key changes it.

import { page, send, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { getWithTexts, typed } from "../lib/exact-json.js";
import { ago, pill } from "../lib/format.js";
import { card, codeArea, dialog, empty, field, go, heading, pager, redraw, table } from "../lib/ui.js";

const PATH = "/v1/event-types";
const pathOf = (name) => `${PATH}/${encodeURIComponent(name)}`;
const adminButton = (selector, label, onclick) => session.is_admin && h(selector, { onclick }, label);
const pills = (type) => h("div.row", type.archived && pill("plain", "archived"), type.enforce && pill("info", "schema enforced"));

const COLUMNS = [
  ["Type", (type) => h("a", { href: `#/event-types?${new URLSearchParams({ name: type.name })}` }, type.name)],
  ["Description", (type) => type.description.slice(0, 200)],
  ["State", pills],
  ["Changed", (type) => ago(type.updated_at)],
];

export async function eventTypes({ query }) {
  if (query.name) return eventType(await getWithTexts(pathOf(query.name), "schema", "examples"));
  const { data, pagination } = await page(PATH, { starting_after: query.after, limit: 100 });
  const none = empty("No event types yet", "The catalogue is optional. It describes each type, with a schema and examples, and can refuse data that breaks the schema.");
  return [
    heading("Event types", "What can be published, for all organizations.", adminButton("button.primary", "Add event type", () => editDialog())),
    h("div.card.stack", data.length ? [table(COLUMNS, data), pager("/event-types", query, pagination, ["First", "Next"])] : none),
  ];
}

function eventType(type) {
  const json = (text) => (text && text !== "[]" ? h("pre", { tabindex: 0 }, text) : h("p.muted", "None."));
  return [
    heading(type.name, type.description, adminButton("button", "Edit", () => editDialog(type)), adminButton("button.danger", "Delete…", () => deleteDialog(type))),
    h("div.halves.top", card("Schema", pills(type), json(type.schema)), card("Examples", null, json(type.examples))),
  ];
}

function editDialog(type) {
  const checkbox = (name, label) => h("label.row", h("input", { name, type: "checkbox", checked: type?.[name] }), label);
  const content = [
    !type && field("Name", h("input", { name: "name", required: true, placeholder: "invoice.paid" })),
    field("Description", h("textarea", { name: "description", rows: 2 }, type?.description)),
    field("Schema", codeArea("schema", type?.schema, '{"type": "object", "required": ["amount"]}', 6), "A JSON Schema for the event's data."),
    field("Examples", codeArea("examples", type?.examples, '[{"amount": 1999}]', 4), "An array of values for data. A test request sends the first."),
    checkbox("enforce", "Refuse data that breaks the schema"),
    type && checkbox("archived", "Archived: it is no longer in use"),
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
