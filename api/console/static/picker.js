// Choosing one organization among thousands: a combobox that searches as you type.

import { get } from "./ui/lib/api.js";
import { fill, h } from "./ui/lib/dom.js";

const SHOWN = 8;

export function organizationPicker(onChosen) {
  const list = h("ul", { id: "organizations", role: "listbox", "aria-label": "Matches", onmousedown: (event) => event.preventDefault() });
  const note = h("p.muted", { role: "status" });
  const popup = h("div.popup", { hidden: true }, list, note);
  const input = h("input", {
    role: "combobox",
    "aria-label": "Organization",
    "aria-autocomplete": "list",
    "aria-controls": list.id,
    "aria-expanded": "false",
    autocomplete: "off",
    maxlength: 256,
    placeholder: "Find an organization",
    onfocus: () => input.select(),
    onclick: () => popup.hidden && search(""),
    oninput: () => search(input.value),
    onblur: close,
    onkeydown,
  });
  let [currentName, found, active, latest] = ["", [], 0, null];

  async function search(text) {
    const mine = (latest = get("/v1/organizations", { search: text.trim(), limit: SHOWN }).catch((error) => error));
    const result = await mine;
    if (mine !== latest) return;
    [found, active] = [Array.isArray(result) ? result : [], 0];
    fill(note, result.message ?? (found.length ? found.length === SHOWN && "Type to find others." : "No organization matches."));
    draw(true);
  }

  function draw(isOpen) {
    const option = (it, index) =>
      h("li", { id: `option-${index}`, role: "option", "aria-selected": `${index === active}`, onclick: () => choose(it) }, it.name, h("small", it.uid ?? `…${it.id.slice(-10)}`));
    fill(list, found.map(option)).hidden = !found.length;
    popup.hidden = !isOpen;
    input.ariaExpanded = `${isOpen}`;
    if (isOpen && found.length) input.setAttribute("aria-activedescendant", `option-${active}`);
    else input.removeAttribute("aria-activedescendant");
  }

  function close() {
    [latest, found, input.value] = [null, [], currentName];
    draw(false);
  }

  function choose(organization) {
    currentName = organization.name;
    close();
    onChosen(organization);
  }

  async function onkeydown(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") close();
    if (step) {
      event.preventDefault();
      if (popup.hidden) return search("");
      active = (active + step + found.length) % (found.length || 1);
      draw(true);
    }
    // What is listed may be for an earlier keystroke, so Enter waits for the latest answer.
    if (event.key === "Enter" && (await latest) && found[active]) choose(found[active]);
  }

  function show(organization) {
    currentName = organization?.name ?? "";
    if (!latest) input.value = currentName;
  }
  return { element: h("div.picker", input, popup), show };
}
