// The fifth step: the aliases that callers know a model by, and retraining with more rows.

import { hashOf } from "./address.js";
import { get, post, reporting, resource, upload } from "./api.js";
import { byId, html, showWarnings } from "./dom.js";
import { specToRepeat, startJob } from "./errands.js";
import { chooseFile } from "./files.js";
import { clearOutcome, showOutcome } from "./outcome.js";
import { keepSource } from "./sources.js";
import { count, moment } from "./words.js";

async function allAliases(signal) {
  const aliases = [];
  for (let after = ""; after !== null; ) {
    const page = await get(`v1/aliases${after && `?after=${encodeURIComponent(after)}`}`, signal);
    aliases.push(...page.items);
    after = page.next;
  }
  return aliases;
}

function aliasEntry({ name, model_id: target, updated_at: since, history: [earlier] }, modelId, point) {
  const link = (id, words) =>
    id === modelId ? "this model" : html("a", { href: hashOf({ model: id, view: "deploy" }) }, words);
  const button = (words, to) =>
    html("button", { "aria-label": `${words}: @${name}`, onclick: () => point(name, to) }, words);
  const before = earlier ? ["; before that, ", link(earlier.model_id, "an earlier one")] : [];
  const about = ["names ", link(target, "another model"), ` since ${moment(since)}`, ...before];
  return html(
    "li",
    { class: "line" },
    html("div", { class: "grow" }, html("strong", {}, `@${name}`), html("div", { class: "quiet" }, about)),
    target === modelId ? null : button("Point here", modelId),
    earlier ? button("Roll back", earlier.model_id) : null,
  );
}

async function showAliases(model, point, visit) {
  const aliases = await allAliases(visit);
  const own = aliases.filter((alias) => alias.model_id === model.id);
  const ordered = [...new Set([...own, ...aliases])];
  const names = own.map(({ name }) => `@${name}`).join(", ");
  byId("own-aliases").textContent = names ? `This model answers as ${names}.` : "No alias names this model.";
  byId("aliases").replaceChildren(...ordered.map((alias) => aliasEntry(alias, model.id, point)));
  const options = ordered.map(({ name }) => html("option", { value: name }, `@${name}`));
  byId("extend-alias").replaceChildren(html("option", { value: "" }, "no alias"), ...options);
}

/** Training waits for a second press if the new rows were read with warnings: an alias may move to its model. */
async function extend({ model, dataset }, file, visit) {
  const work = async () => {
    const path = `v1/datasets?extends=${encodeURIComponent(dataset.id)}`;
    const extended = await upload(path, file, {}, { title: "Add rows", signal: visit });
    await keepSource(extended.id, { file, isPart: true });
    const job = { dataset_id: extended.id, ...specToRepeat(model) };
    const train = () => startJob({ ...job, alias: byId("extend-alias").value || undefined });
    const isNew = ({ detail }) => !dataset.warnings.some((old) => old.detail === detail);
    const warnings = extended.warnings.filter(isNew);
    if (!warnings.length) await train();
    return [
      html("p", {}, `${file.name} adds ${count(extended.n_rows - dataset.n_rows, "row")}.`),
      showWarnings(html("ul", { class: "warnings" }), warnings),
      html("button", { type: "button", onclick: reporting(train) }, "Retrain with them"),
    ];
  };
  await showOutcome(byId("extend"), `Reading ${file.name}…`, work, visit);
}

export async function deploy(opened, visit) {
  const { model, dataset } = opened;
  const move = async (name, id) => {
    const shown = { method: "PUT", title: "Alias", leads: true, signal: visit };
    await post(resource("aliases", name), { model_id: id }, shown);
    await showAliases(model, point, visit);
  };
  const point = (name, id) => reporting(() => move(name, id).then(() => byId("own-aliases").focus()))();
  byId("new-alias").onsubmit = reporting(async ({ target }) => {
    await move(target.elements.name.value.trim().replace(/^@/, ""), model.id);
    target.reset();
  });
  clearOutcome(byId("extend"));
  [byId("extend-absent").hidden, byId("extend-fields").hidden] = [Boolean(dataset), !dataset];
  byId("extend").onsubmit = reporting(async () => {
    const file = await chooseFile();
    if (file) await extend(opened, file, visit);
  });
  await showAliases(model, point, visit);
  byId("deploying").hidden = false;
}
