// The mutual information of each pair of columns, as a triangle of buttons.

import { html } from "./dom.js";

const [MOST_COLUMNS, DRAWS] = [12, 300];

function square(names, nats, error, strength, colour, choosePair) {
  const label = `${names.join(" and ")}: ${nats.toFixed(3)} ± ${error.toFixed(3)} nats`;
  const attributes = { title: label, "aria-label": label, onclick: () => choosePair(...names) };
  const button = html("button", attributes, nats.toFixed(2).replace(/^0/, ""));
  button.style.background = `color-mix(in srgb, var(${colour}) ${100 * strength}%, var(--page))`;
  button.classList.toggle("strong", strength > 0.7);
  return button;
}

export async function dependenceMap(ask, columns, given, choosePair) {
  if (columns.length < 2) return [html("p", { class: "quiet" }, "It takes two columns without evidence.")];
  const names = columns.slice(0, MOST_COLUMNS).map((column) => column.name);
  const answer = await ask("dependence", { columns: names, given, n: DRAWS }, { title: "Dependence" });
  const nats = answer.mutual_information.map((row) => row.map((value) => Math.max(value, 0))); // noise can dip below
  const most = Math.max(...nats.flat(), 0.25); // or independent columns would look as dark as any
  const colour = given ? "--given" : "--fitted";
  const map = html("div", { class: "map" });
  map.style.gridTemplateColumns = `fit-content(100px) repeat(${names.length - 1}, minmax(0, 1fr))`;
  for (let i = 1; i < names.length; i++) {
    map.append(html("span", { class: "name", title: names[i] }, names[i]));
    for (let j = 0; j < names.length - 1; j++) {
      const figures = [nats[i][j], answer.standard_error[i][j], nats[i][j] / most];
      map.append(j < i ? square([names[j], names[i]], ...figures, colour, choosePair) : html("span"));
    }
  }
  const below = names.slice(0, -1).map((name) => html("span", { class: "name below", title: name }, name));
  map.append(html("span"), ...below);
  const scope = columns.length > names.length ? `, of the first ${names.length} columns shown` : "";
  return [map, html("p", { class: "quiet" }, `Mutual information in nats${scope}. Choose a pair to plot it.`)];
}
