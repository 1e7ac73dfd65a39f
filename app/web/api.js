// Requests to the service, with its key, and its refusals as errors in words.
// Paths are relative to the page, which a proxy may serve under a path of its own.

import { inControls } from "./advice.js";
import { showRequest } from "./curl.js";
import { byId } from "./dom.js";

let key = sessionStorage.getItem("spn-key") ?? "";

export const hasKey = () => key !== "";

export function useKey(text) {
  if (!/^[!-~]*$/.test(text)) throw new Error("An API key is ASCII, with no space.");
  sessionStorage.setItem("spn-key", (key = text));
}

async function refusal(response) {
  const problem = await response.json().catch(() => ({}));
  let detail = problem.detail ?? `The service answered ${response.status} ${response.statusText}.`;
  if (response.status === 401) {
    detail = key ? "The service does not know this API key." : "This service needs an API key. Enter yours above.";
  }
  return Object.assign(new Error(detail), { status: response.status, code: problem.code });
}

async function respond(method, path, { body, accept, signal }) {
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  if (typeof body === "string") headers["Content-Type"] = "application/json";
  if (accept) headers.Accept = accept;
  const response = await fetch(path, { method, headers, body, signal }).catch(async () => {
    signal?.throwIfAborted();
    const file = body instanceof FormData && body.get("file");
    if (file && !(await isReadable(file))) throw new Error(`${file.name} has changed or moved. Choose it again.`);
    throw new Error("The service cannot be reached. Is it still running?");
  });
  if (!response.ok) throw await refusal(response);
  return response;
}

const isReadable = (file) => file.slice(0, 1).arrayBuffer().then(() => true, () => false);

/** The answer's JSON, or if `accept` names a kind of table, {blob, warnings}. */
async function send(method, path, sending = {}) {
  const response = await respond(method, path, sending);
  if (response.status === 204) return null;
  const answer = await (sending.accept ? response.blob() : response.json()).catch(() => {
    throw sending.signal?.reason ?? new Error("The service's answer broke off. Try again.");
  });
  sending.signal?.throwIfAborted();
  return sending.accept ? { blob: answer, warnings: JSON.parse(response.headers.get("X-Warnings") ?? "[]") } : answer;
}

export const resource = (kind, id) => `v1/${kind}/${encodeURIComponent(id)}`;
export const get = (path, signal) => send("GET", path, { signal });
export const remove = (path) => send("DELETE", path);

/** `title` lists the request beside the curl line; `leads` makes it the one on show, and `saveAs` names its file. */
export function post(path, body, { method = "POST", title, leads, accept, saveAs, signal }) {
  const json = JSON.stringify(body);
  if (title) showRequest(title, { method, path, json, accept, saveAs, withKey: hasKey() }, leads);
  return send(method, path, { body: json, accept, signal });
}

export function upload(path, file, fields, { title = "Upload", accept, saveAs, signal } = {}) {
  const form = new FormData();
  const texts = Object.entries(fields).map(([name, value]) => [name, JSON.stringify(value ?? {})]);
  const given = texts.filter(([, text]) => text !== "{}");
  for (const [name, text] of given) form.append(name, text);
  form.append("file", file);
  const shown = { method: "POST", path, fileName: file.name, texts: given, accept, saveAs, withKey: hasKey() };
  showRequest(title, shown, true);
  return send("POST", path, { body: form, accept, signal });
}

/** For what may be gone or closed to this key, such as a model's dataset. */
export function nullIfUnavailable(error) {
  if ([403, 404, 410].includes(error.status)) return null;
  throw error;
}

/** A source of abort signals, each of which ends the one before: an answer that comes late is never shown. */
export function latestOnly() {
  let controller;
  return () => {
    controller?.abort();
    controller = new AbortController();
    return controller.signal;
  };
}

export const isAbort = (error) => error.name === "AbortError";

export function showProblem(error) {
  if (error && isAbort(error)) return;
  byId("problem").textContent = inControls(error?.message ?? "");
  if (error?.status === 401) byId("key").focus();
}

/** An event handler whose failure is shown at the top of the page. */
export const reporting = (action) => async (event) => {
  if (event?.type === "submit") event.preventDefault();
  showProblem(null);
  try {
    await action(event);
  } catch (error) {
    showProblem(error);
  }
};
