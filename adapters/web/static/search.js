// Finding a node or a link by part of its ID.
import { $, make } from "./dom.js";

const MOST = 8;

export function startSearch(network, select) {
  const [input, list] = [$("#query"), $("#matches")];
  const entries = [["node", network.nodes], ["link", network.links]].flatMap(([kind, { id }]) =>
    id.map((name, index) => [name.toLowerCase(), { kind, index }]),
  );
  let [found, current] = [[], 0];

  function show(open) {
    const rows = found.map((element, i) =>
      make("li", { id: `match-${i}`, role: "option", ariaSelected: i === current, onpointerdown: (event) => choose(event, i) }, network.label(element)),
    );
    list.replaceChildren(...(rows.length ? rows : [make("li", { className: "muted" }, "No ID has this in it")]));
    list.hidden = !open;
    input.ariaExpanded = open;
    input.setAttribute("aria-activedescendant", open && rows.length ? `match-${current}` : "");
  }

  function choose(event, i) {
    event.preventDefault();
    select(found[i], true);
    [input.value, found] = ["", []];
    show(false);
  }

  input.oninput = input.onfocus = () => {
    const text = input.value.trim().toLowerCase();
    const matches = text ? entries.filter(([name]) => name.includes(text)) : [];
    matches.sort(([a], [b]) => b.startsWith(text) - a.startsWith(text) || a.length - b.length);
    [found, current] = [matches.slice(0, MOST).map(([, element]) => element), 0];
    show(Boolean(text));
  };
  input.onblur = () => show(false);
  input.onkeydown = (event) => {
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!found.length) return;
    if (event.key === "Enter") choose(event, current);
    if (move) {
      event.preventDefault();
      current = (current + move + found.length) % found.length;
      show(true);
    }
  };
  addEventListener("keydown", (event) => {
    if (event.key === "/" && !event.target.matches("input, select")) {
      event.preventDefault();
      input.focus();
    }
  });
}
