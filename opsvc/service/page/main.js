// What the page does when.
import { FORMATS } from "./constants.js";
import { conversion, DEFAULT_KIND, formatOf, isText, listFormats, showControls, showCut } from "./conversion.js";
import { byId, copyText, make, save } from "./dom.js";
import { droppedFiles, edited, inputFields, take, takeSample } from "./inputs.js";
import { drawMap, mapAsPng } from "./map.js";
import { refusalTexts, showErrors, showNotes } from "./messages.js";
import { asSvg } from "./pictures.js";
import { showLayout, showOverview, showSmi, smiAsCsv } from "./results.js";
import { call, curlLine, Refusal } from "./service.js";

const SECTIONS = ["overview", "layout", "smi", "take"]; // in the order in which they depend on each other
let analysed = []; // the input that the shown results belong to
let shown = {};
let running = null;

const stem = () => analysed[0][1].name.replace(/\.[^.]*$/, "");
const chosenConversion = () => conversion(stem(), shown.layout?.order);
const documentOf = async (pending) => JSON.parse(await (await pending).text());

function report(stage, fraction) {
  byId("status").textContent = `${stage}…`;
  if (fraction) byId("progress").value = fraction;
  else byId("progress").removeAttribute("value");
}

function finish(outcome) {
  running = null;
  byId("progress").hidden = byId("cancel").hidden = true;
  byId("status").textContent = outcome;
}

// One piece of work at a time: a new one cancels the last.
async function work(steps) {
  running?.abort();
  const mine = (running = new AbortController());
  byId("errors").hidden = true;
  byId("progress").hidden = byId("cancel").hidden = false;
  let outcome = "Done.";
  try {
    await steps((stage, command, fields, input = analysed) => {
      report(stage);
      return call(command, [...input, ...fields], mine.signal, report);
    });
  } catch (error) {
    outcome = mine.signal.aborted ? "Cancelled." : "Not done.";
    if (!mine.signal.aborted) showErrors(error);
  }
  if (running === mine) finish(outcome);
}

// A section has the warnings that its own work adds.
const showOwnWarnings = (id, results) =>
  showNotes(id, [...new Set(results.flatMap((result) => result?.warnings ?? []))].filter((text) => id === "overview" || !shown.overview.warnings.includes(text)));

function smiFields() {
  const of = byId("of").value;
  byId("dt-part").hidden = of === "hamiltonian";
  byId("in-order").closest("label").hidden = !shown.layout;
  return [
    ["of", of],
    ...(of !== "hamiltonian" && byId("dt").value ? [["dt", byId("dt").value]] : []),
    ...(shown.layout && byId("in-order").checked ? [["order", shown.layout.order.join(",")]] : []),
  ];
}

function showCurl({ kind, steps, name }) {
  const lines = steps.map(([command, fields], step) => {
    const input = step ? [["document", new File([], "smaller.json")]] : analysed;
    const isLast = step === steps.length - 1;
    return curlLine(command, [...input, ...fields], isLast ? name : "smaller.json", isLast && isText(kind) ? ["Accept: text/plain"] : []);
  });
  byId("curl").textContent = lines.join(" &&\n");
}

// The error of a cut is in the first step's document, which an .npz is not.
function previewOfCut(ask) {
  showControls(Boolean(shown.layout));
  const chosen = chosenConversion();
  showCurl(chosen);
  const [[command, fields]] = chosen.steps;
  const asDocument = fields.map(([name, value]) => [name, name === "to" && formatOf(value).isBinary ? formatOf(value).makes : value]);
  return chosen.isExact ? null : documentOf(ask("Making it smaller", command, asDocument));
}

const WORK = {
  overview: [(ask) => documentOf(ask("Reading", "inspect", [])), showOverview],
  layout: [(ask) => documentOf(ask("Finding the layout", "layout", [])), showLayout],
  smi: [(ask) => documentOf(ask("Computing the SMI", "smi", smiFields())), showSmi],
  take: [previewOfCut, showCut],
};

// A section's result is dimmed, and out of reach, until it is what the controls ask for.
function markStale(id, isStale) {
  const result = byId(id).querySelector(".result") ?? byId(id);
  result.inert = result.classList.toggle("stale", isStale);
}

async function refresh(id, ask) {
  const [compute, show] = WORK[id];
  const result = byId(id).querySelector(".result") ?? byId(id);
  try {
    shown[id] = await compute(ask);
    byId(id).hidden = result.hidden = false;
    show(shown[id]);
    showOwnWarnings(id, [shown[id]]);
  } catch (error) {
    if (id === "overview" || !(error instanceof Refusal)) throw error;
    [shown[id], byId(id).hidden, result.hidden] = [null, false, true];
    showNotes(id, refusalTexts(error));
  }
  markStale(id, false);
}

function update(...changed) {
  for (const id of changed) {
    delete shown[id];
    markStale(id, true);
  }
  return work(async (ask) => {
    for (const id of SECTIONS) {
      const needsTwoModes = id === "layout" || id === "smi";
      if (!(id in shown) && !(needsTwoModes && shown.overview.modes.length < 2)) await refresh(id, ask);
    }
  });
}

function analyse() {
  [analysed, shown] = [inputFields(), {}];
  for (const id of SECTIONS) Object.assign(byId(id), { hidden: true, inert: false }).classList.remove("stale");
  byId("empty").hidden = analysed.length > 0;
  [byId("cut").value, byId("max_terms").value, byId("zoom").value] = ["exact", "", 0];
  if (byId("kind").value === "natural") byId("kind").value = DEFAULT_KIND;
  if (analysed.length) update();
  else finish("Give an operator first.");
}

function inputChanged() {
  if (!analysed.length) return;
  running?.abort();
  for (const id of SECTIONS) Object.assign(byId(id), { inert: true }).classList.add("stale");
  finish("The input has changed: press Analyse.");
}

function conversionChanged() {
  if (byId("cut").value === "rows" && !byId("max_terms").value) byId("max_terms").value = Math.ceil((shown.overview.terms ?? 2) / 2);
  if (shown.overview.terms === null) byId("weight").value = 1; // an MPO takes no weights
  update("take");
}

const download = () => work(async (ask) => {
  const { kind, steps, name } = chosenConversion();
  let answer;
  for (const [command, fields] of steps) {
    answer = await ask("Preparing the file", command, fields, answer ? [["document", new File([answer], "smaller.json")]] : analysed);
  }
  const written = formatOf(kind).isBinary ? null : await documentOf(answer);
  showOwnWarnings("take", [shown.take, written]);
  if (!isText(kind)) return save(name, answer);
  const besides = written.format === "opsvc.mctdh" ? [[name.replace(/op$/, "basis.inp"), written.inp], ...Object.entries(written.files)] : [];
  for (const [file, text] of [[name, written.op ?? written.text], ...besides]) {
    save(file, text);
    await new Promise((resolve) => setTimeout(resolve, 150)); // browsers drop downloads that come too fast
  }
});

async function receive(files) {
  if (!files.length) return;
  await take(files);
  byId("sample").value = byId("files").value = byId("folder").value = "";
  analyse();
}

byId("input").onsubmit = (event) => (event.preventDefault(), analyse());
byId("input").oninput = ({ target }) => {
  if (target.id === "op" || target.id === "inp") edited(target.id);
  if (target.type !== "file" && target.id !== "sample") inputChanged();
};
byId("held").addEventListener("removed", inputChanged);
byId("files").onchange = byId("folder").onchange = ({ target }) => receive([...target.files]);
byId("cancel").onclick = () => running?.abort();
for (const id of ["of", "dt", "in-order"]) byId(id).onchange = () => update("smi");
byId("take").onchange = conversionChanged;
byId("download").onclick = download;
byId("copy").onclick = () => copyText(byId("curl"));
byId("copy-ml").onclick = () => copyText(byId("ml-basis"));
byId("save-ml").onclick = () => save(`${stem()}.tree.inp`, `${shown.layout.ml_basis}\nend-input\n`);
byId("save-tree").onclick = () => save(`${stem()}.tree.svg`, asSvg("tree"));
byId("save-spectra").onclick = () => save(`${stem()}.spectra.svg`, asSvg("spectra"));
byId("save-map").onclick = async () => save(`${stem()}.smi.png`, await mapAsPng());
byId("save-csv").onclick = () => save(`${stem()}.smi.csv`, smiAsCsv(shown.smi));
byId("save-smi").onclick = () => save(`${stem()}.smi.json`, JSON.stringify(shown.smi));
document.ondragover = (event) => (event.preventDefault(), document.body.classList.add("dropping"));
document.ondragleave = () => document.body.classList.remove("dropping");
document.ondrop = async (event) => {
  document.body.classList.remove("dropping");
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  receive(await droppedFiles(event.dataTransfer));
};
window.onresize = () => {
  if (shown.smi) drawMap(shown.smi);
  if (shown.layout) showLayout(shown.layout);
  if (shown.take) showCut(shown.take);
};

listFormats();
byId("format").append(...FORMATS.map((name) => make("option", name)));
const samples = await (await fetch("page/samples.json")).json();
byId("sample").append(...Object.keys(samples).map((name) => make("option", name)));
byId("sample").onchange = async ({ target }) => {
  if (!target.value) return;
  await takeSample(target.value, samples[target.value]);
  analyse();
};
