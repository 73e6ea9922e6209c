// Offers known names as the operator types.

import { get } from "./api.js";
import { h } from "./dom.js";

const KINDS = { mpid: "MPID", firm: "Firm", group: "Group", class: "Class" };
let lists = 0;

// Returns the list for a text field. `kindOf` gives the kind of name that it takes now. Without one, the field takes
// several words of any kind, and the last is completed.
export function offerNames(field, kindOf) {
  const list = h("datalist", { id: `names-${++lists}` });
  field.setAttribute("list", list.id);
  const update = async () => {
    const [typed, kind] = [field.value, kindOf?.()];
    const q = kind ? typed : typed.split(" ").at(-1);
    const { items } = kind || q ? await get("names", { kind, q }).catch(() => ({ items: [] })) : { items: [] };
    if (typed !== field.value || kind !== kindOf?.()) return;
    // An open list takes the arrow keys, which in the search should go to the rows once a name is whole.
    const isWhole = !kind && items.some(({ name }) => name.toLowerCase() === q.toLowerCase());
    list.replaceChildren(...(isWhole ? [] : items).map((item) =>
      h("option", { value: typed.slice(0, typed.length - q.length) + item.name, label: KINDS[item.kind] + (item.firm ? ` of ${item.firm}` : "") })));
  };
  field.addEventListener("input", update);
  field.addEventListener("focus", update);
  return list;
}

export const withNames = (field, kindOf) => [field, offerNames(field, kindOf)];
