// Elements are built from text nodes alone, so nothing from a file is ever read as markup.

export const byId = (id) => document.getElementById(id);

export function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

export function fillTable(table, caption, headings, rows) {
  const line = (tag, cells) => make("tr", ...cells.map((cell) => make(tag, String(cell))));
  table.replaceChildren(make("caption", caption), line("th", headings), ...rows.map((row) => line("td", row)));
}

export const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

export function save(name, content) {
  const address = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  Object.assign(make("a"), { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60000);
}

export async function copyText(element) {
  getSelection().selectAllChildren(element);
  // The clipboard API exists only on https and localhost, and a group's machine is often neither.
  const copied = await (navigator.clipboard?.writeText(element.textContent).then(() => true, () => false) ?? false);
  byId("status").textContent = copied || document.execCommand("copy") ? "Copied." : "The text is selected: copy it.";
}
