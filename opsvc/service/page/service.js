// Calls to the service. Addresses are relative, so the page works under any path prefix.
import { byId } from "./dom.js";

const DIRECT_BYTES = 1e6;
const DIRECT_MILLISECONDS = 4000;
let token = "";

export const usesToken = () => token !== "";

// Tells a service behind a proxy that its own page is calling: no foreign page can send this header.
const OWN_PAGE = { "Opsvc-Page": "1" };

export class Refusal extends Error {
  constructor(problem) {
    super(problem.detail);
    this.problem = problem;
  }
}

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

function askForToken() {
  const dialog = byId("ask");
  byId("why").textContent = token ? "That token was not accepted. Try again:" : "This service needs its token:";
  byId("token").value = dialog.returnValue = "";
  if (!dialog.open) dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue ? byId("token").value.trim() : ""), { once: true });
  });
}

async function send(address, settings, report, limit) {
  for (;;) {
    const headers = { ...settings.headers, ...OWN_PAGE };
    // A header holds bytes, so a token beyond ASCII goes as its UTF-8.
    if (token) headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`;
    const late = new AbortController();
    const timer = limit && setTimeout(() => late.abort(new DOMException("", "TimeoutError")), limit);
    const signal = AbortSignal.any([late.signal, ...(settings.signal ? [settings.signal] : [])]);
    const response = await fetch(address, { ...settings, headers, signal }).finally(() => clearTimeout(timer));
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({ detail: `The server answered ${response.status}.` }));
    if (response.status === 401 && (token = await askForToken())) continue;
    if (problem.code !== "busy") throw new Refusal(problem);
    report("Waiting for the service");
    await pause(1000 * Number(response.headers.get("Retry-After") ?? 2));
  }
}

async function asJob(route, body, signal, report) {
  let job = await (await send(route, { method: "POST", body, signal, headers: { Prefer: "respond-async" } }, report)).json();
  const address = `v1/jobs/${job.id}`;
  try {
    while (job.status === "queued" || job.status === "running") {
      report(job.progress.stage, job.progress.fraction);
      await pause(300);
      job = await (await send(address, { signal }, report)).json();
    }
    return await (await send(`${address}/result`, { signal }, report)).blob();
  } finally {
    send(address, { method: "DELETE" }, report).catch(() => {});
  }
}

// `fields` are [name, text or File] pairs. Work that turns out to be long is sent again as a job.
export async function call(command, fields, signal, report) {
  const route = `v1/${command}`;
  const body = new FormData();
  for (const [name, value] of fields) body.append(name, value, ...(value.name ? [value.name] : [])); // not its path in a folder
  const direct = async (limit) => (await send(route, { method: "POST", body, signal }, report, limit)).blob();
  if (fields.reduce((sum, [, value]) => sum + (value.size ?? 0), 0) < DIRECT_BYTES) {
    try {
      return await direct(DIRECT_MILLISECONDS);
    } catch (error) {
      if (error.name !== "TimeoutError" && !["work", "time"].includes(error.problem?.code)) throw error;
    }
  }
  try {
    return await asJob(route, body, signal, report);
  } catch (error) {
    if (!["no-jobs", "store-full"].includes(error.problem?.code)) throw error;
    return direct();
  }
}

const quoted = (word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

export function curlLine(command, fields, output, headers = []) {
  const words = ["curl", "--fail-with-body", ...headers.flatMap((header) => ["-H", quoted(header)])];
  if (usesToken()) words.push("-H", '"Authorization: Bearer $OPSVC_TOKEN"');
  for (const [name, value] of fields) {
    if (typeof value === "string") {
      words.push(/^[@<]|[;"]/.test(value) ? "--form-string" : "-F", quoted(`${name}=${value}`));
    } else {
      const file = /^[\w.+-]+$/.test(value.name) ? value.name : `"${value.name.replace(/["\\]/g, "\\$&")}"`;
      const whole = value.name.includes("/") ? `;filename=${file}` : ""; // curl would send the last name alone
      words.push("-F", quoted(`${name}=@${file}${whole}`));
    }
  }
  return [...words, quoted(new URL(`v1/${command}`, location.href).href), "-o", quoted(output)].join(" ");
}
