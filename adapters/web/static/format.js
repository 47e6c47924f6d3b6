// Numbers and times as people read them.

const DAY = 86400;
const UNITS = [[DAY, "d"], [3600, "h"], [60, "min"], [1, "s"], [0.001, "ms"]];

export function number(value, decimals = 2) {
  if (!Number.isFinite(value)) return "–";
  const text = value.toFixed(Math.abs(value) >= 1000 ? 0 : Math.abs(value) >= 100 ? Math.min(decimals, 1) : decimals);
  return Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−");
}

export function duration(seconds) {
  const [size, unit] = UNITS.find(([size]) => seconds >= (size === DAY ? 2 * DAY : size)) ?? UNITS.at(-1);
  return `${+(seconds / size).toPrecision(3)} ${unit}`;
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1).replaceAll("_", " ");

/** A run with a `start` shows dates in its time zone. One without counts days, from the INP's clock time. */
export class Clock {
  #offsets = new Map();

  constructor({ dated, start, zone, clockStart, controlStep }) {
    Object.assign(this, { dated, start, clockStart });
    this.length = controlStep < 1 ? 10 : controlStep % 60 ? 8 : 5;
    try {
      this.zone = new Intl.DateTimeFormat("en", { timeZone: zone, timeZoneName: "longOffset" });
    } catch {
      this.zone = new Intl.DateTimeFormat("en", { timeZone: "UTC", timeZoneName: "longOffset" });
    }
    this.zoneName = dated ? this.zone.resolvedOptions().timeZone : "";
  }

  /** The local date and time at this second of the run, in ISO form. */
  local(time) {
    const seconds = this.dated ? this.start + time + this.#offset(this.start + time) : this.clockStart + time;
    return new Date(Math.round(1000 * seconds)).toISOString().slice(0, -1);
  }

  text(time) {
    const [date, hour] = this.local(time).split("T");
    return `${this.dated ? date : `Day ${Math.floor((this.clockStart + time) / DAY) + 1},`} ${hour.slice(0, this.length)}`;
  }

  #offset(unix) {
    const slot = Math.floor(unix / 1800);
    if (!this.#offsets.has(slot)) {
      if (this.#offsets.size > 5000) this.#offsets.clear();
      const [, sign, hours, minutes] = this.zone.format(1000 * unix).match(/GMT([+-])(\d+):(\d+)/) ?? [0, "+", 0, 0];
      this.#offsets.set(slot, (sign === "-" ? -60 : 60) * (60 * hours + +minutes));
    }
    return this.#offsets.get(slot);
  }
}
