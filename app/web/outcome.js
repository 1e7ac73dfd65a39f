// A form's slow action, with its progress and then its result or failure shown in the form itself.

import { inControls } from "./advice.js";
import { isAbort } from "./api.js";
import { html } from "./dom.js";

const placeOf = (form) => form.querySelector(".outcome");

/** `work` gives the parts to show. */
export async function showOutcome(form, doing, work, visit) {
  const buttons = form.querySelectorAll("button");
  const focused = document.activeElement;
  for (const button of buttons) button.disabled = true;
  placeOf(form).replaceChildren(html("p", { class: "quiet" }, doing));
  const failure = (error) =>
    isAbort(error) ? [] : [html("p", { class: "problem", role: "alert" }, inControls(error.message))];
  const parts = await work().catch(failure);
  if (visit.aborted) return;
  placeOf(form).replaceChildren(...parts);
  for (const button of buttons) button.disabled = false;
  if (document.activeElement === document.body) focused.focus({ preventScroll: true });
}

export function clearOutcome(form) {
  placeOf(form).replaceChildren();
  for (const button of form.querySelectorAll("button")) button.disabled = false;
}
