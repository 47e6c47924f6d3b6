// Which part of the network the canvas shows, and the mouse, touch and keys that change it.
import { $ } from "./dom.js";

const MARGIN = { side: 40, top: 52, bottom: 30 }; // the search box and the zoom buttons are at the top
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOMS = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 };

export class Viewport {
  #pointers = new Map();
  #dragged = 0;
  #fitted = true;

  /** `on` has `change()`, `pick(x, y, reach)` and `hover(x, y)`, in the canvas's pixels. */
  constructor(canvas, extent, on) {
    Object.assign(this, { canvas, extent, on });
    this.#measure();
    new ResizeObserver(() => this.#measure()).observe(canvas);
    canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    canvas.onpointerdown = (event) => this.#press(event);
    canvas.onpointermove = (event) => this.#move(event);
    canvas.onpointerup = canvas.onpointercancel = (event) => this.#release(event);
    canvas.onpointerleave = () => on.hover(NaN, NaN);
    canvas.ondblclick = (event) => this.zoom(2, event.offsetX, event.offsetY);
    canvas.onkeydown = (event) => this.#key(event);
    $("#zoom-in").onclick = () => this.zoom(1.5);
    $("#zoom-out").onclick = () => this.zoom(1 / 1.5);
    $("#zoom-fit").onclick = () => this.fit();
  }

  toScreen(x, y) {
    return [this.left + this.scale * x, this.top - this.scale * y];
  }

  toWorld(x, y) {
    return [(x - this.left) / this.scale, (this.top - y) / this.scale];
  }

  shows(x, y, margin = 20) {
    return x > -margin && y > -margin && x < this.width + margin && y < this.height + margin;
  }

  fit() {
    this.centre(this.extent[0] / 2, this.extent[1] / 2 + (MARGIN.top - MARGIN.bottom) / 2 / this.fitScale, this.fitScale);
    this.#fitted = true;
  }

  centre(x, y, scale) {
    this.#set(this.width / 2 - scale * x, this.height / 2 + scale * y, scale);
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    factor = Math.min(2000 * this.fitScale, Math.max(this.fitScale / 2, this.scale * factor)) / this.scale;
    this.#set(x + (this.left - x) * factor, y + (this.top - y) * factor, this.scale * factor);
  }

  #pan(dx, dy) {
    this.#set(this.left + dx, this.top + dy, this.scale);
  }

  #set(left, top, scale) {
    Object.assign(this, { left, top, scale });
    this.#fitted = false;
    this.on.change();
  }

  #measure() {
    const middle = this.toWorld(this.width / 2, this.height / 2);
    [this.width, this.height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    const room = (pixels, span) => Math.max(pixels, 50) / Math.max(span, 1);
    this.fitScale = Math.min(room(this.width - 2 * MARGIN.side, this.extent[0]), room(this.height - MARGIN.top - MARGIN.bottom, this.extent[1]));
    if (this.#fitted) this.fit();
    else this.centre(...middle, this.scale);
  }

  #wheel(event) {
    event.preventDefault();
    this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : event.ctrlKey ? 0.01 : 0.002)), event.offsetX, event.offsetY);
  }

  #press(event) {
    if (event.button) return;
    this.canvas.setPointerCapture(event.pointerId);
    this.#dragged = this.#pointers.size ? Infinity : 0;
    this.#pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
  }

  #move({ pointerId, offsetX: x, offsetY: y }) {
    const before = this.#pointers.get(pointerId);
    if (!before) return this.on.hover(x, y);
    this.#pointers.set(pointerId, [x, y]);
    this.#dragged += Math.hypot(x - before[0], y - before[1]);
    const other = [...this.#pointers].find(([id]) => id !== pointerId)?.[1];
    if (!other) return this.#pan(x - before[0], y - before[1]);
    const apart = ([px, py]) => Math.hypot(px - other[0], py - other[1]) || 1;
    this.zoom(apart([x, y]) / apart(before), ...other);
  }

  #release(event) {
    const tapped = this.#pointers.delete(event.pointerId) && event.type === "pointerup" && this.#dragged < 6;
    if (tapped) this.on.pick(event.offsetX, event.offsetY, event.pointerType === "touch" ? 20 : 11);
  }

  #key(event) {
    const { key } = event;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (key in ARROWS) this.#pan(...ARROWS[key].map((way) => way * (event.shiftKey ? 10 : 60)));
    else if (key in ZOOMS) this.zoom(ZOOMS[key]);
    else if (key === "0") this.fit();
    else if (key === "Enter") this.on.pick(this.width / 2, this.height / 2, Infinity);
    else return;
    event.preventDefault();
  }
}
