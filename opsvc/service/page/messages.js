// Errors and warnings, in the page's words.
import { byId, make, shorten } from "./dom.js";
import { boxOf } from "./inputs.js";
import { Refusal } from "./service.js";

// The service names the command's flags; here they are controls.
const CONTROLS = {
  "--inp": "“Input file (.inp)”",
  "--basis": "“Bases” under “Input options”",
  "--points": "“Points” under “Input options”",
  "--operator": "“Named operator” under “Input options”",
  "--time": "“Time” under “Input options”",
  "--all-modes": "“Keep all modes” under “Input options”",
  "--coriolis": "“Add the Coriolis and Watson terms” under “Input options”",
  "--format": "“Input format”",
  "-p": "“Parameters”",
  "--of": "“SMI of”",
  "--dt": "“Δt”",
  "--to": "“Output format”",
  "--form": "“Triangular form”",
  "--order": "“Modes in the chain's order”",
  "--eps": "“ε”",
  "--max-rank": "“ε”",
  "--max-bond": "“Largest bond”",
  "--max-terms": "“Most rows”",
  "--weight": "“Weight R”",
  "--traceless": "“Set the constant aside”",
};

export function inPageWords(text) {
  return text
    .replace(/(?<![\w'-])(--[a-z][a-z-]*|-p)(?![\w'-])/g, (flag) => CONTROLS[flag] ?? flag)
    .replace(/(” under “Input options”)(.{1,8}“\w+”) under “Input options”/, "”$2 under “Input options”")
    .replace(/,? as FILE/g, "")
    .replace("send it among the request's files", "add it to the files here");
}

export function showNotes(section, texts) {
  byId(section).querySelector(".notes").replaceChildren(...texts.map((text) => make("li", inPageWords(text))));
}

export const refusalTexts = ({ problem, message }) =>
  problem.errors?.length ? problem.errors.map(({ cause, hint }) => `This did not work: ${cause}. ${hint ?? ""}`) : [message];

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

export function showErrors(error) {
  const general = error instanceof Refusal ? error.message : `The service did not answer (${error.message}).`;
  const faults = error.problem?.errors?.length ? error.problem.errors : [{ cause: general }];
  const parts = faults.flatMap((fault) => {
    const place = [fault.file, fault.line && `line ${fault.line}`].filter(Boolean).join(", ");
    const elements = [make("p", make("strong", place && `${place}: `), inPageWords(fault.cause))];
    if (fault.line) elements.push(excerpt(fault));
    if (fault.hint) elements.push(make("p", inPageWords(fault.hint)));
    if (fault.line && boxOf(fault.file)?.value) {
      elements.push(Object.assign(make("button", `Go to line ${fault.line}`), { onclick: () => goTo(boxOf(fault.file), fault.line) }));
    }
    return elements;
  });
  byId("errors").replaceChildren(make("h2", "This did not work"), ...parts);
  byId("errors").hidden = false;
  byId("errors").scrollIntoView({ block: "nearest" });
}
