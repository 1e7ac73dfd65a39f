// Where gaps are modelled, a card gains a line: how often the cell is missing, and buttons to give that as evidence.

import { html } from "./dom.js";
import { count, percent } from "./words.js";

export function withGapLine(card, setEvidence) {
  let chosen;
  const buttons = new Map(
    [[true, "missing"], [false, "present"]].map(([missing, text]) => {
      const onclick = () => setEvidence(chosen === missing ? undefined : { missing });
      return [missing, html("button", { "aria-pressed": false, onclick }, text)];
    }),
  );
  const chance = html("span", { class: "grow", title: "The chart is of the cells that are present." });
  card.node.append(html("div", { class: "line gaps quiet" }, chance, [...buttons.values()]));

  function showEvidence(cell) {
    chosen = cell?.missing;
    for (const [missing, button] of buttons) button.ariaPressed = chosen === missing;
    card.showEvidence(chosen === undefined ? cell : undefined);
  }

  function draw(fitted, conditioned, tally) {
    card.draw(fitted, conditioned, tally);
    const rows = tally ? `, ${count(tally.missing, "row")}` : "";
    chance.textContent = `${percent((conditioned ?? fitted).missing ?? 0)} missing${rows}`;
  }

  return { node: card.node, showEvidence, draw };
}
