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
