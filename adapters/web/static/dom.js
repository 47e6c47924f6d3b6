// Building the page. Strings only ever become text nodes, so nothing from a user's file is read as markup.

export const $ = (selector) => document.querySelector(selector);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child || child === 0));
  return element;
}

export const button = (label, onclick, className = "") => make("button", { type: "button", className, onclick }, label);

/** Leaves text that has not changed alone, so that it can be selected and is not read out again. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Builds an element's children again only if `content` has changed, so that the keyboard keeps its place. */
export function rebuild(element, content, build) {
  const key = JSON.stringify(content);
  if (element.builtFrom !== key) element.replaceChildren(...build());
  element.builtFrom = key;
}

/** A row of labelled values, from pairs of label and unit. `show` takes the values as text. */
export function figures(labels) {
  const values = labels.map(() => make("b"));
  const cells = labels.map(([label, unit], i) => make("div", {}, make("small", {}, label), values[i], make("i", {}, ` ${unit}`)));
  return {
    element: make("div", { className: "figures" }, ...cells),
    show: (texts) => texts.forEach((text, i) => setText(values[i], text)),
  };
}

/** A number to type, with a button that sends it. `follow` shows the twin's value until the user types. */
export function orderForm({ label, verb, low, high, value = "", send, more }) {
  const input = make("input", { type: "number", step: "any", min: low, max: high, required: true, value });
  const form = make("form", { className: "order" }, make("label", {}, label, input), make("button", {}, verb), more);
  let edited = false;
  input.oninput = () => (edited = true);
  input.addEventListener("keydown", (event) => (edited &&= event.key !== "Escape"));
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (await send(input.valueAsNumber)) edited = false;
  };
  form.follow = (number) => {
    const text = number == null ? "" : String(+number.toFixed(Math.abs(number) > 1 ? 2 : 4));
    if (!edited && input.value !== text) input.value = text;
  };
  return form;
}

let fading;

export function toast(text, refused = false) {
  Object.assign($("#toast"), { textContent: text, className: refused ? "refused" : "" });
  clearTimeout(fading);
  fading = setTimeout(() => ($("#toast").textContent = ""), refused ? 9000 : 4000);
}
