// The trend of the selected element. The twin keeps the past, so a page that reloads loses nothing.
import { curvesOf } from "./curves.js";
import { $, make, setText, toast } from "./dom.js";
import { duration } from "./format.js";
import { Plot } from "./plot.js";
import { Trouble, request } from "./server.js";

const SPANS = [10, 60, 600, 3600, 6 * 3600, 86400, 7 * 86400, 30 * 86400];
const MOST_POINTS = 3000; // past this, it asks the twin for a thinned series
const PAUSE_MS = 800; // between drawings

export class Trend {
  #data = null;
  #revision = 0;
  #busy = false;
  #restUntil = 0;

  constructor(network) {
    this.network = network;
    this.plot = new Plot($("#trend"), network.clock);
    const spans = SPANS.filter((span, i) => span >= 6 * network.controlStep || i === SPANS.length - 1);
    const usual = spans.find((span) => span >= 250 * network.controlStep || span >= 7 * 86400);
    const chosen = spans.find((span) => span === Number(sessionStorage.span)) ?? usual;
    $("#span").append(...spans.map((value) => make("option", { value, selected: value === chosen }, duration(value))));
    $("#span").onchange = () => {
      sessionStorage.span = $("#span").value;
      this.#startAgain();
    };
    $("#download").onclick = () => this.#download().catch((error) => toast(error.message, true));
  }

  select(element) {
    const { title, panels } = curvesOf(this.network, element);
    setText($("#trend-title"), title);
    this.panels = panels;
    this.#startAgain();
  }

  update({ time }) {
    this.now = time;
    if (this.#data?.time.at(-1) >= time || performance.now() < this.#restUntil) return;
    this.#refresh();
  }

  #startAgain() {
    this.#data = null;
    this.#revision++;
    this.plot.setPanels(this.panels);
    if (this.now !== undefined) this.#refresh();
  }

  get #from() {
    return Math.max(0, this.now - Number($("#span").value));
  }

  #address(since) {
    const tags = this.panels.flatMap(({ curves }) => curves.map(({ tag }) => ["tag", tag]));
    return `api/trend?${new URLSearchParams([...tags, ["since", since]])}`;
  }

  async #refresh() {
    if (this.#busy) return;
    this.#busy = true;
    const revision = this.#revision;
    try {
      const kept = this.#data?.time.length && this.#data.time.length < MOST_POINTS ? this.#data : null;
      const fresh = await request(this.#address(Math.max(this.#from, kept?.time.at(-1) ?? 0)));
      if (revision === this.#revision) this.#draw(joined(kept, fresh, this.#from));
    } catch (error) {
      if (!(error instanceof Trouble)) reportError(error);
    }
    this.#busy = false;
    if (revision !== this.#revision) this.#refresh();
  }

  #draw(data) {
    const from = Math.max(this.#from, data.time[0] ?? 0);
    this.#data = data;
    this.plot.show(data, [from, Math.max(data.time.at(-1) ?? 0, from + 10 * this.network.controlStep)]);
    this.#restUntil = performance.now() + PAUSE_MS;
  }

  async #download() {
    const href = URL.createObjectURL(await request(`${this.#address(this.#from)}&format=csv`, "blob"));
    make("a", { href, download: "trend.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 10000);
  }
}

function joined(old, fresh, from) {
  if (!old) return fresh;
  const keep = (values) => values.filter((_, i) => old.time[i] >= from && !(old.time[i] >= fresh.time[0]));
  const tags = Object.entries(fresh.tags).map(([tag, values]) => [tag, [...keep(old.tags[tag]), ...values]]);
  return { time: [...keep(old.time), ...fresh.time], tags: Object.fromEntries(tags) };
}
