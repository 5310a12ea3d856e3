// The spectra and the tree, as SVG that can be saved as it is.
import { byId, shorten } from "./dom.js";

const LOOK = { role: "img", "font-size": 11, "font-family": "system-ui, sans-serif", fill: "#1b1f23" };

function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const keptOn = (mode) => (mode.nspos ?? mode.operators).length;

export function drawSpectra({ modes, options }) {
  const cut = options.eps / modes.length;
  const least = Math.max(1e-20, Math.min(cut || 1, ...modes.map((mode) => mode.eigenvalues.at(-1))));
  const decades = Math.ceil(-Math.log10(least) + 0.5);
  const [left, top, height] = [42, 8, 220];
  const step = Math.max(11, (byId("spectra").clientWidth - left - 6) / modes.length);
  const right = left + step * modes.length;
  const y = (value) => top + (height * -Math.log10(Math.max(value, least))) / decades;
  const below = 14 + 7 * Math.min(12, Math.max(...modes.map((mode) => mode.name.length)));
  const svg = shape("svg", { width: right + 4, height: top + height + below, ...LOOK, "aria-label": "Each mode's spectrum" });
  for (let power = 0; power <= decades; power += Math.ceil(decades / 8)) {
    const level = top + (height * power) / decades;
    svg.append(shape("line", { x1: left, x2: right, y1: level, y2: level, stroke: "#e6e9ec" }));
    svg.append(shape("text", { x: left - 4, y: level + 4, "text-anchor": "end" }, power ? `1e-${power}` : "1"));
  }
  if (cut) svg.append(shape("line", { x1: left, x2: right, y1: y(cut), y2: y(cut), stroke: "black", "stroke-dasharray": "5 4" }));
  modes.forEach((mode, k) => {
    const x = left + step * (k + 0.5);
    const turned = { transform: `translate(${x + 4} ${top + height + 8}) rotate(-90)`, "text-anchor": "end" };
    svg.append(shape("text", turned, shorten(mode.name, 12)));
    mode.eigenvalues.forEach((value, index) => {
      const look = index < keptOn(mode) ? { fill: "#0072b2" } : { fill: "white", stroke: "#d55e00", "stroke-width": 1.5 };
      svg.append(shape("circle", { cx: x, cy: y(value), r: 3.5, ...look }, shape("title", {}, `${mode.name}: ${value.toExponential(3)}`)));
    });
  });
  byId("spectra").replaceChildren(svg);
}

export function drawTree({ tree, order }) {
  const [lines, leaves, rowHeight] = [[], [], 15];
  const place = (branch, layer) => {
    if (typeof branch === "string") return leaves.push([branch, layer]) - 0.5;
    const [upper, lower] = branch.map((child) => place(child, layer + 1));
    lines.push([layer, upper, lower]);
    return (upper + lower) / 2;
  };
  place(tree, 0);
  const [width, layers] = [Math.max(200, byId("tree").clientWidth - 20), Math.max(...leaves.map(([, layer]) => layer))];
  const step = Math.min(50, (width - 20 - 7 * Math.min(16, Math.max(...order.map((name) => name.length)))) / layers);
  const x = (layer) => 4 + step * layer;
  const path = lines.map(([layer, upper, lower]) => `M${x(layer + 1)} ${upper * rowHeight}H${x(layer)}V${lower * rowHeight}H${x(layer + 1)}`);
  const names = leaves.map(([name, layer], row) => shape("text", { x: x(layer) + 4, y: (row + 0.5) * rowHeight + 4 }, shorten(name, 16)));
  const frame = { width, height: rowHeight * leaves.length, ...LOOK, "aria-label": "The tree, which the section beside it gives as text" };
  byId("tree").replaceChildren(shape("svg", frame, shape("path", { d: path.join(""), fill: "none", stroke: "#0072b2" }), ...names));
}

export const asSvg = (id) => new XMLSerializer().serializeToString(byId(id).firstChild);
