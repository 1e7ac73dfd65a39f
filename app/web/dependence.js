// The mutual information of each pair of columns, as a triangle of buttons.

import { html } from "./dom.js";
import { shortened } from "./words.js";

const [MOST_COLUMNS, MOST_ASKED, DRAWS, LETTERS] = [12, 200, 300, 13];

function square(names, nats, error, strength, colour, choosePair) {
  const label = `${names.join(" and ")}: ${nats.toFixed(3)} ± ${error.toFixed(3)} nats`;
  const attributes = { title: label, "aria-label": label, onclick: () => choosePair(...names) };
  const button = html("button", attributes, nats.toFixed(2).replace(/^0/, ""));
  button.style.background = `color-mix(in srgb, var(${colour}) ${100 * strength}%, var(--page))`;
  button.classList.toggle("strong", strength > 0.7);
  return button;
}

/** The places of the columns in the strongest pairs, in the table's order. */
function strongest(nats) {
  const pairs = nats.flatMap((row, i) => row.slice(0, i).map((value, j) => [value, i, j])).sort((a, b) => b[0] - a[0]);
  const places = new Set();
  for (const [, i, j] of pairs) if (new Set([...places, i, j]).size <= MOST_COLUMNS) places.add(i).add(j);
  return [...places].sort((a, b) => a - b);
}

/** Unless `isQuick`, the model takes a pass for each pair, and only the first columns are asked about. */
export async function dependenceMap(ask, columns, given, choosePair, isQuick) {
  if (columns.length < 2) return [html("p", { class: "quiet" }, "It takes two columns without evidence.")];
  const asked = columns.slice(0, isQuick ? MOST_ASKED : MOST_COLUMNS).map((column) => column.name);
  const answer = await ask("dependence", { columns: asked, given, n: DRAWS }, { title: "Dependence" });
  const places = strongest(answer.mutual_information);
  const [nats, errors] = [answer.mutual_information, answer.standard_error].map((matrix) =>
    places.map((i) => places.map((j) => matrix[i][j])),
  );
  const names = places.map((place) => asked[place]);
  const short = shortened(names, LETTERS);
  const most = Math.max(...nats.flat(), 0.25); // or independent columns would look as dark as any
  const colour = given ? "--given" : "--fitted";
  const map = html("div", { class: "map" });
  map.style.gridTemplateColumns = `fit-content(100px) repeat(${names.length - 1}, minmax(0, 1fr))`;
  for (let i = 1; i < names.length; i++) {
    map.append(html("span", { class: "name", title: names[i] }, short[i]));
    for (let j = 0; j < names.length - 1; j++) {
      const figures = [nats[i][j], errors[i][j], nats[i][j] / most];
      map.append(j < i ? square([names[j], names[i]], ...figures, colour, choosePair) : html("span"));
    }
  }
  const below = names.slice(0, -1).map((name, i) => html("span", { class: "name below", title: name }, short[i]));
  map.append(html("span"), ...below);
  const among = asked.length < columns.length ? `the first ${asked.length}` : `all ${asked.length}`;
  const chosen = asked.length > names.length ? `the strongest pairs among ${among}` : among;
  const scope = columns.length > names.length ? `, of ${chosen} columns` : "";
  return [map, html("p", { class: "quiet" }, `Mutual information in nats${scope}. Choose a pair to plot it.`)];
}
