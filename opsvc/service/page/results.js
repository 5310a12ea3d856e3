// Showing the overview, the SMI and the layout.
import { WAVENUMBERS } from "./constants.js";
import { byId, fillTable, shorten } from "./dom.js";
import { drawMap, ZERO } from "./map.js";
import { drawTree } from "./pictures.js";

const LITTLE_TO_GAIN = 0.9;
const READINGS = {
  interaction: "The darker a square, the more strongly its two modes are coupled, directly or through a third.",
  hamiltonian: "The darker a square, the more its two modes share in H. Uncoupled modes have an SMI here too.",
  propagator: "The darker a square, the more its two modes share in a short time step. Uncoupled modes have an SMI here too.",
  corrected: "Blue squares share more in a short time step than uncoupled modes would, and orange ones less.",
};

export function showOverview({ title, modes, terms, operators, hermitian, checks, initial_energy: energy }) {
  byId("title").textContent = shorten(title.split("\n")[0], 150) || "Operator";
  const named = operators.filter((name) => name !== "system");
  const electronic = modes.filter((mode) => mode.kind === "electronic").length;
  byId("facts").textContent =
    `${modes.length} mode${modes.length === 1 ? "" : "s"}${electronic ? ` (${electronic} of them electronic)` : ""}, ` +
    `${terms === null ? "an MPO" : `${terms.toLocaleString("en")} terms`}` +
    `${hermitian === null ? "" : hermitian ? ", Hermitian" : ", not Hermitian"}.` +
    `${energy === null ? "" : ` Energy of the start: ${(energy * WAVENUMBERS).toFixed(2)} cm⁻¹.`}` +
    `${named.length ? ` Named operators: ${named.join(", ")}.` : ""}`;
  const verdict = (check) => [check.what, check.difference.toPrecision(2), check.tolerance.toPrecision(2), check.agrees ? "agrees" : "DISAGREES"];
  fillTable(byId("checks"), "Our reading, checked against the run", ["What", "Difference", "Tolerance", ""], checks.map(verdict));
  byId("checks").hidden = !checks.length;
  const rows = modes.map((mode) => [mode.name, mode.size, mode.basis ?? "not known", mode.terms ?? "–"]);
  fillTable(byId("modes"), "", ["Mode", "Size", "Basis", "Terms"], rows);
}

export function showSmi(result) {
  const pairs = result.smi.flatMap((row, i) => row.slice(i + 1).map((value, j) => [i, i + 1 + j, value]));
  const strongest = pairs.filter(([, , value]) => Math.abs(value) > ZERO).sort((a, b) => Math.abs(b[2]) - Math.abs(a[2]));
  const rows = strongest.slice(0, 10).map(([i, j, value]) => [result.modes[i], result.modes[j], value.toExponential(2)]);
  fillTable(byId("pairs"), "Strongest pairs", ["Mode", "Mode", "SMI"], rows);
  byId("map-reading").textContent = READINGS[result.of];
  drawMap(result); // after the table, which decides how much room is left
}

export function smiAsCsv({ modes, smi }) {
  // A spreadsheet would take a name that starts like this for a formula.
  const names = modes.map((name) => `"${(/^\s*[=+\-@]|^[\t\r]/.test(name) ? `'${name}` : name).replaceAll('"', '""')}"`);
  return [["mode", ...names], ...smi.map((row, k) => [names[k], ...row])].map((row) => `${row.join(",")}\r\n`).join("");
}

export function showLayout(layout) {
  const { chain, source_chain: sourceChain, tree, source_tree: sourceTree, source_has_tree: hasTree } = layout.cuts;
  const beside = (kind, cut, other, source) =>
    cut >= LITTLE_TO_GAIN * other
      ? `For the ${kind} there is little to gain over ${source}.`
      : `The ${kind} has ${Math.round((100 * cut) / other)}% of the SMI across its bonds that ${source} has.`;
  byId("gain").textContent =
    `${beside("chain", chain, sourceChain, "the file's order")} ` +
    `${beside("tree", tree, sourceTree, hasTree ? "the .inp's tree" : "a balanced tree in the file's order")} Less makes a wavefunction cheaper.`;
  byId("order").textContent = `The chain: ${layout.order.join(", ")}`;
  byId("ml-basis").textContent = layout.ml_basis;
  drawTree(layout);
}
