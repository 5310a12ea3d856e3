// The controls of a conversion as requests, and what the page says of its result.
import { CONVERSIONS, WAVENUMBERS } from "./constants.js";
import { byId, make } from "./dom.js";
import { drawSpectra, keptOn } from "./pictures.js";

export const DEFAULT_KIND = "op";
// Not a conversion, but the document of `compress`.
const NATURAL = { to: "natural", label: "In natural operators (.json)", ending: "natural.json", makes: "natural", holdsGrids: true };
export const formatOf = (kind) => [...CONVERSIONS, NATURAL].find((format) => format.to === kind);
const isMpo = (kind) => formatOf(kind).makes === "mpo";
const NO_GRIDS = "The format holds no grids, so the levels depend on the basis of the program that reads it.";
export const isText = (kind) => formatOf(kind).makes === "text";

// The default, then the files for other programs, and last opsvc's own documents.
export function listFormats() {
  const rank = ({ to, ending }) => {
    if (to === DEFAULT_KIND) return 0;
    return ending.endsWith(".json") ? 2 : 1;
  };
  const formats = [...CONVERSIONS, NATURAL].sort((a, b) => rank(a) - rank(b));
  byId("kind").append(...formats.map(({ to, label }) => Object.assign(make("option", label), { value: to })));
}

// Only the controls that apply are shown, and only those that are shown apply.
export function showControls(hasLayout) {
  const kind = byId("kind").value;
  if (kind === "natural") byId("cut").value = "nspos";
  byId("cut").disabled = kind === "natural";
  for (const label of document.querySelectorAll("[data-cuts]")) label.hidden = !label.dataset.cuts.includes(byId("cut").value);
  byId("reorder-part").hidden = !hasLayout || kind === "natural";
  byId("triangular-part").hidden = !isMpo(kind);
  byId("spectra-part").hidden = byId("cut").value !== "nspos";
}

const isOn = (id) => byId(id).checked && !byId(id).closest("label").hidden;

// `steps` are [command, fields]. Where the format cannot make the cut itself, a second step converts the first's result.
export function conversion(stem, order) {
  const [kind, cut] = [byId("kind").value, byId("cut").value];
  const value = (id) => (byId(id).value ? [[id, byId(id).value]] : []);
  const norm = [...value("weight"), ...(isOn("traceless") ? [["traceless", "true"]] : [])];
  const limit = { exact: [], rows: value("max_terms"), bonds: value("max_bond"), nspos: value("eps") }[cut];
  const cutting = limit.length ? [...limit, ...norm] : [];
  const output = [
    ["to", kind],
    ...(formatOf(kind).hasSideFiles ? [["name", `${stem}.out`]] : []),
    ...(isOn("triangular") ? [["form", "triangular"]] : []),
  ];
  const ordering = isOn("reorder") ? [["order", order.join(",")]] : [];
  let steps = [["convert", [...output, ...ordering, ...cutting]]];
  if (cut === "nspos") {
    steps = [["compress", cutting], ...(kind === "natural" ? [] : [["convert", [...output, ...ordering]]])];
  } else if (cutting.length && isMpo(kind) !== (cut === "bonds")) {
    steps = [["convert", [["to", cut === "bonds" ? "mpo" : "sop"], ...ordering, ...cutting]], ["convert", output]];
  }
  return { kind, steps, name: `${stem}.${formatOf(kind).ending}`, isExact: !cutting.length && cut !== "nspos" };
}

function sizeOf(result) {
  if (result.format === "opsvc.mctdh") return `${result.rows.toLocaleString("en")} rows.`;
  if (result.format === "opsvc.text") return `${result.terms.toLocaleString("en")} terms.`;
  if (result.format === "opsvc.sop") return `${result.terms.length.toLocaleString("en")} terms.`;
  if (!result.modes[0].eigenvalues) return `Largest bond ${Math.max(1, ...result.bonds)}.`;
  const [least, most] = [Math.min, Math.max].map((pick) => pick(...result.modes.map(keptOn)));
  return `${least === most ? least : `${least} to ${most}`} operators on each mode.`;
}

// `result` is the document of the step that cuts; null for an exact conversion.
export function showCut(result) {
  const losesGrids = !formatOf(byId("kind").value).holdsGrids;
  if (!result) {
    byId("kept").textContent = losesGrids
      ? `Nothing is cut; a warning names any term that is left out. ${NO_GRIDS}`
      : "The conversion is exact: no low level moves by 0.001 cm⁻¹.";
    return;
  }
  const { level_error: levelError, bound, measured, norm } = result.error;
  const moved = levelError === null ? null : levelError * WAVENUMBERS;
  const level = moved === null ? "not known" : `up to about ${Number(moved.toPrecision(3))} cm⁻¹`;
  const loss = moved !== null && moved < 0.001 && bound < 1e-10
    ? "Nothing is lost beyond rounding."
    : `Error in the lowest level: ${level}. Relative error in the ${norm === "weighted" ? "weighted" : "plain"} norm: ${measured.toExponential(2)}.`;
  byId("kept").textContent = `${loss} ${sizeOf(result)}${losesGrids ? ` ${NO_GRIDS}` : ""}`;
  if (byId("cut").value === "nspos") drawSpectra(result);
}
