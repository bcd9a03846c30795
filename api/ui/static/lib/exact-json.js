// JSON that a user wrote: a filter, a schema or an example. Plain parsing would round its numbers.

import { request } from "./api.js";

const parse = (text) => JSON.parse(text, (_, value, context) => (typeof value === "number" && JSON.rawJSON ? JSON.rawJSON(context.source) : value));

/** Reads one object, and gives the named fields as indented text, which is empty for null. */
export async function getWithTexts(path, ...names) {
  const text = await (await request("GET", path)).text();
  const exact = parse(text).data;
  const texts = names.map((name) => [name, exact[name] === null ? "" : JSON.stringify(exact[name], null, 2)]);
  return { ...JSON.parse(text).data, ...Object.fromEntries(texts) };
}

/** What was typed into a field, as a value for a request's body. */
export function typed(label, text, ifEmpty = null) {
  try {
    return text.trim() ? parse(text) : ifEmpty;
  } catch (error) {
    throw new Error(`${label} is not valid JSON: ${error.message}.`);
  }
}
