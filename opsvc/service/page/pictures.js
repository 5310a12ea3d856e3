// The SMI map and the spectra.
import { byId, shorten } from "./dom.js";

export const ZERO = 1e-14;
const GREY = "#d9d9d9";
const BLUES = [[198, 219, 239], [66, 146, 198], [8, 38, 97]];
const ORANGES = [[253, 208, 162], [241, 105, 19], [117, 36, 4]];

function shade(stops, level) {
  const at = Math.min(Math.floor(2 * level), 1);
  return `rgb(${stops[at].map((from, k) => Math.round(from + (stops[at + 1][k] - from) * (2 * level - at)))})`;
}

export function drawMap({ modes, smi }) {
  const canvas = byId("map");
  const count = modes.length;
  const width = canvas.clientWidth;
  const pen = canvas.getContext("2d", { willReadFrequently: true });
  pen.font = "11px system-ui, sans-serif";
  const margin = 10 + Math.max(...modes.map((name) => pen.measureText(shorten(name, 12)).width));
  const side = width - margin - 4;
  const cell = side / count;
  let [low, high, negative] = [Infinity, -Infinity, false];
  for (const value of smi.flat()) {
    if (Math.abs(value) <= ZERO) continue;
    low = Math.min(low, Math.floor(Math.log10(Math.abs(value))));
    high = Math.max(high, Math.floor(Math.log10(Math.abs(value))) + 1);
    negative ||= value < 0;
  }
  const scales = low > high ? [] : negative ? [[BLUES, ""], [ORANGES, "−"]] : [[BLUES, ""]];
  canvas.width = width * devicePixelRatio;
  canvas.height = (side + margin + 26 + 18 * scales.length) * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", textAlign: "right" });

  smi.forEach((row, i) => row.forEach((value, j) => {
    const level = (Math.log10(Math.abs(value)) - low) / (high - low);
    pen.fillStyle = Math.abs(value) <= ZERO ? GREY : shade(value < 0 ? ORANGES : BLUES, level);
    pen.fillRect(margin + j * cell, i * cell, cell + 0.5, cell + 0.5);
  }));
  pen.fillStyle = "#1b1f23";
  for (let k = 0; k < count; k += Math.ceil(11.5 / cell)) {
    pen.fillText(shorten(modes[k], 12), margin - 4, (k + 0.5) * cell + (cell < 10 ? 4 : 0));
    pen.save();
    pen.translate(margin + (k + 0.5) * cell, side + 4);
    pen.rotate(-Math.PI / 2);
    pen.fillText(shorten(modes[k], 12), 0, 0);
    pen.restore();
  }
  let y = side + margin + 10;
  const length = Math.min(side - 100, 220);
  for (const [stops, sign] of scales) {
    pen.textAlign = "right";
    pen.fillText(`${sign}1e${low}`, margin + 42, y);
    pen.textAlign = "left";
    pen.fillText(`${sign}1e${high}`, margin + 52 + length, y);
    for (let x = 0; x < length; x++) {
      pen.fillStyle = shade(stops, x / length);
      pen.fillRect(margin + 47 + x, y - 6, 1.5, 12);
    }
    pen.fillStyle = "#1b1f23";
    y += 18;
  }
  pen.textAlign = "left";
  pen.fillText(`zero: the diagonal, or below ${ZERO}`, margin + 64, y);
  pen.fillStyle = GREY;
  pen.fillRect(margin + 47, y - 6, 12, 12);

  const plain = pen.getImageData(0, 0, canvas.width, canvas.height);
  let at = [0, 0];
  const point = (...cells) => {
    at = cells.map((index) => Math.max(0, Math.min(count - 1, index)));
    pen.putImageData(plain, 0, 0);
    Object.assign(pen, { strokeStyle: "#d55e00", lineWidth: 2 });
    pen.strokeRect(margin + at[1] * cell, at[0] * cell, cell, cell);
    canvas.title = byId("readout").textContent = `${modes[at[0]]} and ${modes[at[1]]}: ${smi[at[0]][at[1]].toExponential(3)}`;
  };
  byId("readout").textContent = "Point at a pair, or use the arrow keys, for its value.";
  canvas.onpointermove = canvas.onpointerdown = ({ offsetX, offsetY }) => {
    const [x, y] = [offsetX, offsetY].map((offset) => (offset * width) / canvas.clientWidth);
    if (x >= margin && y < side) point(Math.floor(y / cell), Math.floor((x - margin) / cell));
  };
  canvas.onkeydown = (event) => {
    const step = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
    if (!step) return;
    event.preventDefault();
    point(at[0] + step[0], at[1] + step[1]);
  };
}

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
  const svg = shape("svg", { width: right + 4, height: top + height + below, role: "img", "aria-label": "Each mode's spectrum" });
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
