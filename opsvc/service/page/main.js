// What the page does when.
import { WAVENUMBERS } from "./constants.js";
import { byId, fillTable, make, shorten } from "./dom.js";
import { boxOf, edited, inputFields, take, takeSample } from "./inputs.js";
import { drawMap, drawSpectra, keptOn, ZERO } from "./pictures.js";
import { call, curlLine, Refusal } from "./service.js";

const RESULTS = ["overview", "smi", "compression", "take"];
let analysed = []; // the input that the shown results belong to
let shown = {};
let running = null;

function report(stage, fraction) {
  byId("status").textContent = `${stage}…`;
  if (fraction) byId("progress").value = fraction;
  else byId("progress").removeAttribute("value");
}

// One piece of work at a time: a new one cancels the last.
async function work(steps) {
  running?.abort();
  const mine = (running = new AbortController());
  byId("errors").hidden = true;
  byId("progress").hidden = byId("cancel").hidden = false;
  let outcome = "Done.";
  try {
    await steps((stage, command, fields) => {
      report(stage);
      return call(command, [...analysed, ...fields], mine.signal, report);
    });
  } catch (error) {
    outcome = mine.signal.aborted ? "Cancelled." : "Not done.";
    if (!mine.signal.aborted) showErrors(error);
  }
  if (running !== mine) return;
  byId("progress").hidden = byId("cancel").hidden = true;
  byId("status").textContent = outcome;
  showCurl();
}

function excerpt({ file, line, text }) {
  const lines = boxOf(file)?.value.split("\n") ?? [];
  const numbered = (number, content) => `${String(number).padStart(5)}  ${shorten(content, 300)}`;
  const beside = (numbers) => numbers.filter((n) => lines.length > 1 && lines[n - 1] !== undefined).map((n) => numbered(n, lines[n - 1]));
  const before = beside([line - 2, line - 1]).map((content) => `${content}\n`);
  const after = beside([line + 1, line + 2]).map((content) => `\n${content}`);
  return make("pre", ...before, make("mark", numbered(line, text ?? lines[line - 1] ?? "")), ...after);
}

function goTo(box, line) {
  const lines = box.value.split("\n");
  const start = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
  box.closest("details")?.setAttribute("open", "");
  box.focus();
  box.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
  box.scrollTop = ((line - 4) * box.scrollHeight) / lines.length;
}

function showErrors(error) {
  const general = error instanceof Refusal ? error.message : `The service did not answer (${error.message}).`;
  const faults = error.problem?.errors?.length ? error.problem.errors : [{ cause: general }];
  const parts = faults.flatMap((fault) => {
    const place = [fault.file, fault.line && `line ${fault.line}`].filter(Boolean).join(", ");
    const found = [make("p", make("strong", place && `${place}: `), fault.cause)];
    if (fault.line) found.push(excerpt(fault));
    if (fault.hint) found.push(make("p", fault.hint));
    if (fault.line && boxOf(fault.file)?.value) {
      found.push(Object.assign(make("button", `Go to line ${fault.line}`), { onclick: () => goTo(boxOf(fault.file), fault.line) }));
    }
    return found;
  });
  byId("errors").replaceChildren(make("h2", "This did not work"), ...parts);
  byId("errors").hidden = false;
  byId("errors").scrollIntoView({ block: "nearest" });
}

function showWarnings() {
  const texts = new Set(Object.values(shown).flatMap((result) => result.warnings));
  byId("warnings").replaceChildren(...[...texts].map((text) => make("li", text)));
}

// A section is dimmed until it shows what its controls ask for.
async function refresh(id, pending, draw) {
  byId(id).classList.add("stale");
  shown[id] = JSON.parse(await (await pending).text());
  byId(id).hidden = false;
  byId(id).classList.remove("stale");
  draw(shown[id]);
  showWarnings();
}

function showOverview({ title, modes, terms, operators, hermitian }) {
  byId("title").textContent = shorten(title.split("\n")[0], 150) || "Operator";
  const named = operators.filter((name) => name !== "system");
  byId("facts").textContent =
    `${modes.length} modes, ${terms === null ? "an MPO" : `${terms.toLocaleString("en")} terms`}` +
    `${hermitian === null ? "" : hermitian ? ", Hermitian" : ", not Hermitian"}.` +
    `${named.length ? ` Named operators: ${named.join(", ")}.` : ""}`;
  const rows = modes.map((mode) => [mode.name, mode.size, mode.basis ?? "not known", mode.terms ?? "–"]);
  fillTable(byId("modes"), "", ["Mode", "Size", "Basis", "Terms"], rows);
  byId("take").hidden = false;
}

function showSmi(result) {
  const pairs = result.smi.flatMap((row, i) => row.slice(i + 1).map((value, j) => [i, i + 1 + j, value]));
  const strongest = pairs.filter(([, , value]) => Math.abs(value) > ZERO).sort((a, b) => Math.abs(b[2]) - Math.abs(a[2]));
  const rows = strongest.slice(0, 10).map(([i, j, value]) => [result.modes[i], result.modes[j], value.toExponential(2)]);
  fillTable(byId("pairs"), "Strongest pairs", ["Mode", "Mode", "SMI"], rows);
  drawMap(result); // after the table, which decides how much room is left
}

function showCompression(result) {
  drawSpectra(result);
  const { error } = result;
  const [least, most] = [Math.min, Math.max].map((pick) => pick(...result.modes.map(keptOn)));
  let text = `Filled points are kept: ${least === most ? least : `${least} to ${most}`} NSPOs a mode. The dashed line is the cut, ε/d. `;
  const moved = error.level_error === null ? null : error.level_error * WAVENUMBERS;
  if (moved !== null && moved < 0.001 && error.bound < 1e-10) text = `Nothing is lost beyond rounding. ${text}`;
  else {
    const level = moved === null ? "not known" : `up to about ${Number(moved.toPrecision(3))} cm⁻¹`;
    text = `Error in the lowest level: ${level}. ${text}`;
    text += `Relative error (${error.norm} norm): ${error.measured.toExponential(2)}, bound ${error.bound.toExponential(2)}.`;
  }
  byId("kept").textContent = text;
}

const smiFields = () => (byId("of").value === "hamiltonian" ? [] : [["of", byId("of").value]]);
const compressFields = () => [["eps", byId("eps").value], ...(Number(byId("weight").value) === 1 ? [] : [["weight", byId("weight").value]])];

function update(...changed) {
  for (const id of changed) byId(id).classList.add("stale");
  const due = (id) => !shown[id] || byId(id).classList.contains("stale");
  return work(async (ask) => {
    if (due("overview")) await refresh("overview", ask("Reading", "inspect", []), showOverview);
    if (due("smi")) await refresh("smi", ask("Computing the SMI", "smi", smiFields()), showSmi);
    if (due("compression")) await refresh("compression", ask("Compressing", "compress", compressFields()), showCompression);
  });
}

function analyse() {
  [analysed, shown] = [inputFields(), {}];
  for (const id of RESULTS) byId(id).hidden = true;
  byId("empty").hidden = analysed.length > 0;
  byId("of").value = "hamiltonian";
  if (analysed.length) update();
  else byId("status").textContent = "Give an operator first.";
}

// The command, the fields and the file name of what is chosen for download.
function chosen() {
  const stem = analysed[0][1].name.replace(/\.[^.]*$/, "");
  return {
    smi: ["smi", smiFields(), `${stem}.smi.json`],
    compress: ["compress", compressFields(), `${stem}.natural.json`],
    sop: ["convert", [["to", "sop"]], `${stem}.sop.json`],
    npz: ["convert", [["to", "npz"]], `${stem}.mpo.npz`],
    op: ["convert", [["to", "op"], ["name", `${stem}.out`]], `${stem}.out.op`],
  }[byId("kind").value];
}

function showCurl() {
  if (!analysed.length) return;
  const [command, fields, name] = chosen();
  byId("curl").textContent = curlLine(command, [...analysed, ...fields], name, name.endsWith(".op") ? ["Accept: text/plain"] : []);
}

function save(name, content) {
  const address = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  Object.assign(make("a"), { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60000);
}

const download = () => work(async (ask) => {
  const [command, fields, name] = chosen();
  const answer = await ask("Preparing the file", command, fields);
  if (!name.endsWith(".op")) return save(name, answer);
  shown.written = JSON.parse(await answer.text());
  showWarnings();
  const { op, inp, files } = shown.written;
  for (const [file, text] of [[name, op], [name.replace(/op$/, "basis.inp"), inp], ...Object.entries(files)]) {
    save(file, text);
    await new Promise((resolve) => setTimeout(resolve, 150)); // browsers drop downloads that come too fast
  }
});

async function copy() {
  getSelection().selectAllChildren(byId("curl"));
  // The clipboard API exists only on https and localhost, and a group's machine is often neither.
  const copied = await (navigator.clipboard?.writeText(byId("curl").textContent).then(() => true, () => false) ?? false);
  byId("status").textContent = copied || document.execCommand("copy") ? "Copied." : "The line is selected: copy it.";
}

async function receive(files) {
  if (!files.length) return;
  await take(files);
  byId("sample").value = byId("files").value = "";
  analyse();
}

byId("input").onsubmit = (event) => (event.preventDefault(), analyse());
byId("files").onchange = ({ target }) => receive([...target.files]);
for (const role of ["op", "inp"]) byId(role).oninput = () => edited(role);
byId("cancel").onclick = () => running?.abort();
byId("of").onchange = () => update("smi");
byId("weight").onchange = () => update("compression");
byId("slider").oninput = ({ target }) => (byId("eps").value = `1e${target.value}`);
byId("slider").onchange = byId("eps").onchange = () => {
  byId("slider").value = Math.round(Math.log10(byId("eps").value || 1e-8));
  update("compression");
};
byId("kind").onchange = showCurl;
byId("download").onclick = download;
byId("copy").onclick = copy;
document.ondragover = (event) => (event.preventDefault(), document.body.classList.add("dropping"));
document.ondragleave = () => document.body.classList.remove("dropping");
document.ondrop = (event) => {
  document.body.classList.remove("dropping");
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  receive([...event.dataTransfer.files]);
};
window.onresize = () => {
  if (shown.smi) drawMap(shown.smi);
  if (shown.compression) drawSpectra(shown.compression);
};

const samples = await (await fetch("page/samples.json")).json();
byId("sample").append(...Object.keys(samples).map((name) => make("option", name)));
byId("sample").onchange = async ({ target }) => {
  if (!target.value) return;
  await takeSample(target.value, samples[target.value]);
  analyse();
};
