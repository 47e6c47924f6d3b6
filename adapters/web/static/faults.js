// Faults of sensors, valves and links. They are tags like any other, so this lists whatever the twin declares.
import { $, button, make, orderForm, rebuild } from "./dom.js";
import { sentence } from "./format.js";
import { write } from "./server.js";

const NOT_FAULTS = ["target", "command", "setting"];

export function faultsPanel(network) {
  const faults = [...network.tags.values()].filter((tag) => tag.access === "rw" && tag.kind !== "signal" && !NOT_FAULTS.includes(tag.quantity));
  $("#faults").hidden = network.readOnly;
  if (!faults.length) {
    $("#faults").append(make("p", { className: "muted" }, "To inject faults here, add sensors, actuators or comms to the scenario."));
    return () => {};
  }
  const [standing, editor] = [make("div"), make("div")];
  const words = (tag) => `${`${sentence(tag.kind)} ${tag.id}`.trim()}: ${tag.quantity.replaceAll("_", " ")}`;
  const set = (tag, value) => write(tag.name, value, `${tag.name} is ${value}`);

  const options = faults.map((tag) => make("option", { value: tag.name }, words(tag)));
  const choice = make("select", { ariaLabel: "Fault" }, make("option", { value: "" }, "Inject a fault…"), ...options);
  choice.onchange = () => {
    const tag = network.tags.get(choice.value);
    if (!tag) return editor.replaceChildren();
    const control =
      tag.whole && tag.high === 1
        ? make("p", {}, button("Inject", () => set(tag, 1)))
        : orderForm({ label: `Size${tag.unit && `, ${tag.unit}`}`, verb: "Inject", low: tag.low, high: tag.high, send: (value) => set(tag, value) });
    editor.replaceChildren(make("p", { className: "muted" }, tag.description), control);
  };
  $("#faults").append(standing, ...(network.readOnly ? [] : [choice, editor]));

  return ({ tags }) => {
    const active = faults.filter((tag) => tags[tag.name] !== tag.initial).map((tag) => [tag, tags[tag.name]]);
    $("#faults").hidden = network.readOnly && !active.length;
    rebuild(standing, active, () =>
      active.map(([tag, value]) => {
        const size = tag.whole && tag.high === 1 ? "" : ` ${value} ${tag.unit}`;
        const clear = !network.readOnly && button("Clear", () => set(tag, tag.initial));
        return make("div", { className: "bar row" }, make("span", { className: "trouble" }, `⚠ ${words(tag)}${size}`), clear);
      }),
    );
  };
}
