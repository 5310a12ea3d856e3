// The files and options that the user has given.
import { byId, make } from "./dom.js";

const SHOWN_BYTES = 2e6;
const SEARCHED_BYTES = 2e8; // a string cannot be much longer
const START_OF_OUTPUT = 2e5; // bytes; a run's output may take gigabytes, and only its first step is checked
const RUN_FILES = /^(oper|dvr|natpot)$|\.(op|srf|dat|par)$/i;
const COMPANIONS = /^(dvr|natpot|V0?\.txt)$|\.(srf|dat)$/i;
const held = { op: null, inp: null, sides: new Map() };
const names = { op: "operator.op", inp: "operator.inp" };

async function decode(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const zeros = (parity) => bytes.slice(0, 200).filter((byte, at) => !byte && at % 2 === parity).length;
  if (bytes[0] === 0xff || zeros(1) > 20) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe || zeros(0) > 20) return new TextDecoder("utf-16be").decode(bytes);
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

const plainName = (file) => file.name.replace(/\.gz$/i, "");

// The text with which a file starts. A damaged .gz is left to the server, which says what is wrong.
async function opening(file) {
  if (plainName(file) === file.name) return decode(file.slice(0, SHOWN_BYTES));
  const [reader, parts] = [file.stream().pipeThrough(new DecompressionStream("gzip")).getReader(), []];
  for (let size = 0, part; size < SHOWN_BYTES && (part = (await reader.read().catch(() => ({}))).value); size += part.length) parts.push(part);
  return decode(new Blob(parts));
}

async function hold(role, file) {
  const shown = file && file.size < SHOWN_BYTES && !/\.(npz|gz)$|^oper$/i.test(file.name);
  held[role] = file;
  names[role] = file?.name ?? `operator.${role}`;
  byId(role).value = shown ? await decode(file) : "";
  byId(role).placeholder = file && !shown ? `${file.name} is in use, but is not shown.` : "";
  if (role === "inp") byId("inp-part").open = Boolean(file);
}

function list() {
  const item = (file, drop) => {
    const button = make("button", "×");
    button.type = "button";
    button.ariaLabel = `Remove ${file.name}`;
    button.onclick = async () => {
      await drop();
      list();
      byId("held").dispatchEvent(new Event("removed"));
      byId("files").focus();
    };
    return make("li", file.name, button);
  };
  byId("held").replaceChildren(
    ...["op", "inp"].filter((role) => held[role]).map((role) => item(held[role], () => hold(role, null))),
    ...[...held.sides.values()].map((file) => item(file, () => held.sides.delete(file.name))),
  );
}

async function filesIn(folder, path = "") {
  const [reader, files] = [folder.createReader(), []];
  for (let batch; (batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))).length; ) {
    for (const entry of batch) {
      if (entry.isDirectory) files.push(await filesIn(entry, `${path}${entry.name}/`));
      else files.push(new File([await new Promise((resolve, reject) => entry.file(resolve, reject))], path + entry.name));
    }
  }
  return files.flat();
}

// The files of a dropped folder are named by their paths in it.
export async function droppedFiles({ items, files }) {
  const [plain, entries] = [[...files], [...items].filter((item) => item.kind === "file").map((item) => item.webkitGetAsEntry())];
  const folder = entries.find((entry) => entry?.isDirectory);
  if (!folder) return plain;
  return [...(await filesIn(folder)), ...plain.filter((_, k) => !entries[k]?.isDirectory)];
}

// Files in subfolders go by their paths if the input may name them, lest a namesake at the top stand in for one.
async function takeNested(nested) {
  const isText = (file) => /\.(op|srf)$/.test(file.name);
  let [texts, unread] = ["", [held.op, held.inp, ...[...held.sides.values()].filter(isText)].filter(Boolean)];
  const parts = (file) => (isText(file) || file.name.endsWith("/natpot") ? file.name.replace(/\.(op|srf)$/, "").split("/") : [file.name]);
  const isNamed = (file) => parts(file).every((part) => texts.includes(part)); // an input gives the folder of these apart
  while (nested.length && unread.length) {
    for (const file of unread) texts += await decode(file.slice(0, SEARCHED_BYTES));
    const named = nested.filter((file) => !held.sides.has(file.name) && isNamed(file));
    for (const file of named) held.sides.set(file.name, file);
    unread = named.filter(isText);
  }
}

// Of a run directory, the wavefunctions and all else that the operator does not need are left out.
async function takeRun(files) {
  const named = (name) => files.find((file) => file.name === name);
  const main = named("input") ?? named("oper");
  held.sides.clear();
  await hold("inp", null);
  await hold("op", main);
  for (const file of files) if (file !== main && RUN_FILES.test(file.name)) held.sides.set(file.name, file);
  if (named("output")) held.sides.set("output", new File([named("output").slice(0, START_OF_OUTPUT)], "output"));
}

// A new operator replaces all that was held, lest it be read with another's .inp; other files join.
async function takeFiles(files) {
  const matching = (pattern) => files.filter((file) => pattern.test(plainName(file)));
  let inp; // VHCI's files are called .inp too
  for (const file of matching(/(\.inp|^input)$/i)) if (/-section/i.test(await opening(file))) inp ??= file;
  const texts = byId("op").value + byId("inp").value + (inp ? await opening(inp) : "");
  const isSideFile = (file) => file === inp || COMPANIONS.test(plainName(file)) || texts.includes(plainName(file));
  let operators = matching(/\.(op|npz)$/i);
  if (!operators.length && !inp) operators = matching(/\.(template|vpt2|mop)$/i);
  if (!operators.length) operators = matching(/\.json$/i);
  if (!operators.length && !inp) operators = files.filter((file) => !isSideFile(file)).slice(0, 1);
  let [op] = operators.length > 1 && inp ? [] : operators; // among several, the .inp's opname chooses
  if (!op && !inp && !given("op") && !given("inp")) [op] = files;
  if (operators.length && given("op")) {
    held.sides.clear();
    await hold("inp", null);
  }
  if (op || operators.length) await hold("op", op ?? null);
  if (inp) await hold("inp", inp);
  for (const file of files) if (file !== op && file !== inp) held.sides.set(file.name, file);
}

export async function take(chosen) {
  const byPath = (file) => new File([file], file.webkitRelativePath.replace(/^[^/]*\//, ""));
  const files = chosen.map((file) => (file.webkitRelativePath ? byPath(file) : file));
  const top = files.filter((file) => !file.name.includes("/"));
  await (top.some((file) => file.name === "oper") ? takeRun : takeFiles)(top);
  await takeNested(files.filter((file) => file.name.includes("/")));
  list();
}

export async function takeSample(name, text) {
  held.sides.clear();
  await hold("inp", null);
  await hold("op", new File([text], name));
  list();
}

function given(role) {
  return held[role] ?? (byId(role).value.trim() ? new File([byId(role).value], names[role]) : null);
}

export function edited(role) {
  held[role] = null;
  byId(role).placeholder = "";
  list();
}

export const boxOf = (name) => ["op", "inp"].map((role) => (names[role] === name ? byId(role) : null)).find(Boolean);

export function inputFields() {
  const fields = ["op", "inp"].map((role) => [role, given(role)]).filter(([, file]) => file);
  if (!fields.length) return [];
  for (const file of held.sides.values()) fields.push(["files", file]);
  for (const name of ["points", "operator", "time", "format", "basis", "params"]) {
    for (const line of byId(name).value.split("\n")) if (line.trim()) fields.push([name, line.trim()]);
  }
  for (const name of ["all_modes", "coriolis"]) if (byId(name).checked) fields.push([name, "true"]);
  return fields;
}
