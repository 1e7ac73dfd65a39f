// Requests to the service, with its key, and its refusals as errors in words.
// Paths are relative to the page, which a proxy may serve under a path of its own.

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

async function send(method, path, body, signal) {
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  if (typeof body === "string") headers["Content-Type"] = "application/json";
  const response = await fetch(path, { method, headers, body, signal }).catch(() => {
    signal?.throwIfAborted();
    throw new Error("The service cannot be reached. Is it still running?");
  });
  if (!response.ok) throw await refusal(response);
  const answer = response.status === 204 ? null : await response.json();
  signal?.throwIfAborted();
  return answer;
}

export const resource = (kind, id) => `v1/${kind}/${encodeURIComponent(id)}`;
export const get = (path, signal) => send("GET", path, undefined, signal);
export const remove = (path) => send("DELETE", path);

/** `title` lists the request beside the curl line; `leads` makes it the one on show. */
export function post(path, body, { title, leads, signal }) {
  const json = JSON.stringify(body);
  if (title) showRequest(title, { path, json, withKey: hasKey() }, leads);
  return send("POST", path, json, signal);
}

export function upload(path, file, fields) {
  const form = new FormData();
  const given = Object.entries(fields).filter(([, value]) => Object.keys(value).length);
  const texts = given.map(([name, value]) => [name, JSON.stringify(value)]);
  for (const [name, text] of texts) form.append(name, text);
  form.append("file", file);
  showRequest("Upload", { path, fileName: file.name, texts, withKey: hasKey() }, true);
  return send("POST", path, form);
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
  byId("problem").textContent = error?.message ?? "";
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
