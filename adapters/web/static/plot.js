// Draws panels of curves side by side, as SVG. plotly would cost each open page 2 s of CPU to load.
import { make } from "./dom.js";
import { number } from "./format.js";
import { timeTicks, valueTicks } from "./ticks.js";

const MARGIN = { left: 42, right: 14, top: 4, bottom: 32 };
const LEAST_SPAN = 0.2; // so that rounding noise on a steady value is not magnified
const LEAST_DRAG = 8; // pixels

function shape(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

const stroke = ({ colour, thin, dash }) => ({ stroke: colour, "stroke-width": thin || dash ? 1.3 : 2, "stroke-dasharray": dash ?? "none", fill: "none" });

function valueRange(columns) {
  const values = columns.flat().filter(Number.isFinite);
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const margin = Math.max(0.08 * (high - low), (LEAST_SPAN - high + low) / 2);
  return [low - margin, high + margin];
}

/** The stretches between gaps, each as its points. */
function stretches(xs, ys, stepped) {
  const found = [[]];
  xs.forEach((x, i) => {
    if (Number.isNaN(ys[i])) return found.push([]);
    if (stepped && found.at(-1).length) found.at(-1).push([x, found.at(-1).at(-1)[1]]);
    found.at(-1).push([x, ys[i].toFixed(1)]);
  });
  return found.filter((points) => points.length);
}

function legend({ title, curves }) {
  const entries = curves.map((curve) => {
    const sample = shape("svg", { width: 20, height: 8 });
    sample.append(shape("path", { d: "M0 4h20", ...stroke(curve) }));
    return make("span", {}, sample, curve.name);
  });
  return make("figcaption", {}, make("b", {}, title), ...(entries.length > 1 ? entries : []));
}

/** Pointing at it reads the values. Dragging zooms in on a time, and a double click zooms out. */
export class Plot {
  #panels = [];
  #data = null;
  #zoom = null;
  #pointer = null;
  #dragFrom = null;

  constructor(element, clock) {
    Object.assign(this, { element, clock, readout: make("div", { className: "readout" }) });
    new ResizeObserver(() => this.#draw()).observe(element);
  }

  setPanels(panels) {
    this.#panels = panels.map((panel) => ({ ...panel, svg: shape("svg", {}) }));
    this.#data = this.#zoom = this.#pointer = null;
    this.#panels.forEach((panel) => this.#listen(panel));
    this.element.replaceChildren(...this.#panels.map((panel) => make("figure", {}, legend(panel), panel.svg)), this.readout);
    this.#read();
  }

  show(data, span) {
    [this.#data, this.span] = [data, span];
    if (this.#zoom?.[1] < span[0]) this.#zoom = null;
    this.#draw();
  }

  #listen(panel) {
    const { svg } = panel;
    const place = (event) => event.clientX - svg.getBoundingClientRect().left;
    svg.onpointerdown = svg.onpointermove = (event) => {
      this.#pointer = { panel, x: place(event) };
      if (event.type === "pointerdown") this.#dragFrom = place(event);
      this.#read();
    };
    svg.onpointerup = (event) => {
      const ends = [this.#dragFrom ?? place(event), place(event)].sort((a, b) => a - b);
      if (this.#data && ends[1] - ends[0] > LEAST_DRAG) this.#zoom = ends.map(panel.timeAt);
      this.#dragFrom = null;
      this.#draw();
    };
    svg.onpointerleave = () => {
      this.#pointer = this.#dragFrom = null;
      this.#read();
    };
    svg.ondblclick = () => {
      this.#zoom = null;
      this.#draw();
    };
  }

  #draw() {
    if (!this.#data) return;
    const sizes = this.#panels.map(({ svg }) => svg.getBoundingClientRect());
    this.#panels.forEach((panel, i) => this.#drawPanel(panel, sizes[i], this.#zoom ?? this.span));
    this.#read();
  }

  #drawPanel(panel, { width, height }, [from, to]) {
    const [{ time, tags }, { left, top }] = [this.#data, MARGIN];
    const [wide, tall] = [Math.max(width - left - MARGIN.right, 1), Math.max(height - top - MARGIN.bottom, 1)];
    const rows = [Math.max(0, time.findLastIndex((one) => one <= from)), time.findIndex((one) => one >= to) + 1 || time.length];
    const columns = panel.curves.map(({ tag, factor }) => tags[tag].slice(...rows).map((value) => (value ?? NaN) * factor));
    const [low, high] = valueRange([...columns, panel.curves.some(({ fill }) => fill) ? [0] : []]);
    const [x, y] = [(t) => (wide * (t - from)) / (to - from), (value) => (tall * (high - value)) / (high - low)];
    const xs = time.slice(...rows).map((t) => x(t).toFixed(1));

    const area = shape("svg", { x: left, y: top, width: wide, height: tall }); // which clips the curves
    panel.curves.forEach((curve, i) => {
      const parts = stretches(xs, columns[i].map(y), curve.stepped);
      const under = (points) => `M${points[0][0]},${y(0)} ${points.join(" ")} V${y(0)}`;
      if (curve.fill) area.append(shape("path", { d: parts.map(under).join(""), fill: `${curve.colour}22` }));
      area.append(shape("path", { d: parts.map((points) => `M${points.join(" ")}h0`).join(""), "data-name": curve.name, ...stroke(curve) }));
    });
    const values = valueTicks(low, high, Math.max(3, tall / 22)).flatMap(([value, label]) => [
      shape("path", { d: `M${left} ${top + y(value)}h${wide}`, class: "grid" }),
      shape("text", { x: left - 5, y: top + y(value) + 4, class: "value" }, label),
    ]);
    const times = timeTicks(this.clock, from, to, Math.max(2, wide / 50)).flatMap(([t, ...labels]) => [
      shape("path", { d: `M${left + x(t)} ${top}v${tall}`, class: "grid" }),
      ...labels.map((label, line) => shape("text", { x: left + x(t), y: top + tall + 14 + 13 * line }, label)),
    ]);
    panel.cursor = shape("rect", { y: top, height: tall, class: "cursor" });
    panel.timeAt = (pixel) => from + ((to - from) * Math.min(Math.max(pixel - left, 0), wide)) / wide;
    panel.svg.replaceChildren(...values, ...times, area, panel.cursor);
  }

  #read() {
    const [{ panel, x } = {}, { readout }, time] = [this.#pointer ?? {}, this, this.#data?.time ?? []];
    for (const { cursor } of this.#panels) cursor?.setAttribute("width", 0);
    readout.hidden = !(panel?.cursor && time.length);
    if (readout.hidden) return;
    const [wanted, from] = [panel.timeAt(x), this.#dragFrom ?? x];
    const row = time.reduce((best, t, i) => (Math.abs(t - wanted) < Math.abs(time[best] - wanted) ? i : best), 0);
    const lines = panel.curves.map(({ name, tag, factor }) => `${name}  ${number((this.#data.tags[tag][row] ?? NaN) * factor)}`);
    panel.cursor.setAttribute("x", Math.min(x, from));
    panel.cursor.setAttribute("width", Math.abs(x - from) || 1);
    readout.textContent = [this.clock.text(time[row]), ...lines].join("\n");
    const at = x + panel.svg.getBoundingClientRect().left - this.element.getBoundingClientRect().left;
    readout.style.left = `${at > this.element.clientWidth / 2 ? at - readout.offsetWidth - 12 : at + 12}px`;
  }
}
