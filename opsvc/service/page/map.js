// The SMI map.
import { byId, shorten } from "./dom.js";

export const ZERO = 1e-14;
const GREY = [217, 217, 217];
const INK = "#1b1f23";
const FONT = "11px system-ui, sans-serif";
const FEWEST_SHOWN = 20; // modes, at the greatest zoom
const THINNEST_ELECTRONIC_ROW = 5; // pixels
const BLUES = [[198, 219, 239], [66, 146, 198], [8, 38, 97]];
const ORANGES = [[253, 208, 162], [241, 105, 19], [117, 36, 4]];

function shade(stops, level) {
  const at = Math.min(Math.floor(2 * level), 1);
  return stops[at].map((from, k) => Math.round(from + (stops[at + 1][k] - from) * (2 * level - at)));
}

let paint = () => {}; // draws the last map again, with or without its cursor

// One pixel for each pair, and the colour scales that it uses.
function imageOf(smi) {
  let [low, high, negative] = [Infinity, -Infinity, false];
  const values = smi.flat();
  for (const value of values) {
    if (Math.abs(value) <= ZERO) continue;
    low = Math.min(low, Math.floor(Math.log10(Math.abs(value))));
    high = Math.max(high, Math.floor(Math.log10(Math.abs(value))) + 1);
    negative ||= value < 0;
  }
  const pixels = new ImageData(smi.length, smi.length);
  values.forEach((value, k) => {
    const level = (Math.log10(Math.abs(value)) - low) / (high - low);
    pixels.data.set([...(Math.abs(value) <= ZERO ? GREY : shade(value < 0 ? ORANGES : BLUES, level)), 255], 4 * k);
  });
  const image = new OffscreenCanvas(smi.length, smi.length);
  image.getContext("2d").putImageData(pixels, 0, 0);
  return { image, low, high, scales: low > high ? [] : negative ? [[BLUES, ""], [ORANGES, "−"]] : [[BLUES, ""]] };
}

function drawLegend(pen, { scales, low, high }, left, top, length) {
  let y = top;
  const label = (text, x, textAlign) => Object.assign(pen, { textAlign, fillStyle: INK }).fillText(text, x, y);
  for (const [stops, sign] of scales) {
    label(`${sign}1e${low}`, left + 42, "right");
    label(`${sign}1e${high}`, left + 52 + length, "left");
    for (let x = 0; x < length; x++) Object.assign(pen, { fillStyle: `rgb(${shade(stops, x / length)})` }).fillRect(left + 47 + x, y - 6, 1.5, 12);
    y += 18;
  }
  label(`zero: the diagonal, or below ${ZERO}`, left + 64, "left");
  Object.assign(pen, { fillStyle: `rgb(${GREY})` }).fillRect(left + 47, y - 6, 12, 12);
}

// Of the modes from `first` on, as many as stay legible, and the electronic ones always.
function labelled(first, span, cell, electronic) {
  const step = Math.ceil(11.5 / cell);
  const fixed = electronic.filter((k) => k >= first && k < first + span);
  const even = Array.from({ length: Math.ceil(span / step) }, (_, n) => first + n * step);
  return [...fixed, ...even.filter((k) => fixed.every((other) => Math.abs(k - other) >= step))];
}

export function drawMap({ modes, smi, electronic_modes: electronicNames }) {
  const [canvas, count, colours] = [byId("map"), modes.length, imageOf(smi)];
  const electronic = electronicNames.length <= 3 ? electronicNames.map((name) => modes.indexOf(name)) : [];
  const pen = Object.assign(canvas.getContext("2d"), { font: FONT });
  const width = canvas.clientWidth;
  const margin = 10 + Math.max(...modes.map((name) => pen.measureText(shorten(name, 12)).width));
  const [side, top] = [Math.min(width - margin - 8, 70 * count), 6];
  const height = top + side + margin + 26 + 18 * colours.scales.length;
  const density = Math.max(2, devicePixelRatio); // also that of the downloaded figure
  [canvas.width, canvas.height] = [width * density, height * density];
  pen.scale(density, density);
  const within = (index, last) => Math.max(0, Math.min(last, Math.round(index)));
  let [at, corner, span] = [null, [0, 0], count]; // the cursor and the first pair shown, as [row, column]

  paint = (withCursor = true) => {
    const [cell, [row, column]] = [side / span, corner];
    Object.assign(pen, { font: FONT, textBaseline: "middle", imageSmoothingEnabled: cell * density < 1, fillStyle: "white" });
    pen.fillRect(0, 0, width, height);
    pen.drawImage(colours.image, column, row, span, span, margin, top, side, side);
    const thickness = Math.max(cell, THINNEST_ELECTRONIC_ROW);
    for (const k of electronic) {
      const offset = (first) => (k - first + 0.5) * cell - thickness / 2;
      if (k >= row && k < row + span) pen.drawImage(colours.image, column, k, span, 1, margin, top + offset(row), side, thickness);
      if (k >= column && k < column + span) pen.drawImage(colours.image, k, row, 1, span, margin + offset(column), top, thickness, side);
    }
    Object.assign(pen, { fillStyle: INK, textAlign: "right" });
    for (const k of labelled(row, span, cell, electronic)) pen.fillText(shorten(modes[k], 12), margin - 4, top + (k - row + 0.5) * cell);
    pen.save();
    pen.rotate(-Math.PI / 2);
    for (const k of labelled(column, span, cell, electronic)) pen.fillText(shorten(modes[k], 12), -top - side - 4, margin + (k - column + 0.5) * cell);
    pen.restore();
    drawLegend(pen, colours, margin, top + side + margin + 10, Math.min(width - margin - 110, 220));
    if (at && withCursor) {
      Object.assign(pen, { strokeStyle: "#d55e00", lineWidth: 2 }).strokeRect(margin + (at[1] - column) * cell, top + (at[0] - row) * cell, cell, cell);
    }
  };
  const point = (...pair) => {
    at = pair.map((index) => within(index, count - 1));
    corner = corner.map((first, axis) => Math.min(at[axis], Math.max(first, at[axis] - span + 1)));
    canvas.title = byId("readout").textContent = `${modes[at[0]]} and ${modes[at[1]]}: ${smi[at[0]][at[1]].toExponential(3)}`;
    paint();
  };
  byId("zoom-part").hidden = count <= 1.5 * FEWEST_SHOWN;
  byId("zoom").oninput = () => {
    const centre = at ?? corner.map((first) => first + span / 2);
    span = Math.round(count * Math.min(1, FEWEST_SHOWN / count) ** (byId("zoom").value / byId("zoom").max));
    [at, corner] = [null, centre.map((index) => within(index - span / 2, count - span))];
    paint();
  };
  byId("zoom").oninput();
  byId("readout").textContent = "Point at a pair, or use the arrow keys, for its value.";

  let grabbed = null; // the pair under a pointer that is down
  canvas.onpointermove = canvas.onpointerdown = ({ type, buttons, offsetX, offsetY }) => {
    const cells = [offsetY - top, offsetX - margin].map((offset) => Math.floor((offset * span) / side));
    if (cells.some((index) => index < 0 || index >= span)) return;
    if (type === "pointerdown") grabbed = cells.map((index, axis) => corner[axis] + index);
    if (buttons && grabbed) corner = cells.map((index, axis) => within(grabbed[axis] - index, count - span));
    point(corner[0] + cells[0], corner[1] + cells[1]);
  };
  canvas.onkeydown = (event) => {
    const step = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
    if (!step) return;
    event.preventDefault();
    point(...(at ?? corner).map((index, axis) => index + step[axis]));
  };
}

export async function mapAsPng() {
  paint(false);
  return new Promise((resolve) => byId("map").toBlob(resolve));
}
