// Round values to mark on an axis, as pairs of value and label.

const [MINUTE, HOUR, DAY] = [60, 3600, 86400];
const TIME_STEPS = [15, 30, ...[1, 2, 5, 10, 15, 30].map((n) => n * MINUTE), ...[1, 2, 3, 6, 12].map((n) => n * HOUR), DAY, 2 * DAY, 7 * DAY];
const DATE = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
}

export function valueTicks(low, high, most) {
  const step = roundStep((high - low) / most);
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  return multiples(step, low, high).map((value) => [value, value.toFixed(decimals).replace("-", "−")]);
}

/** They fall on round times of the local clock. A third item names the day, where it is a new one. */
export function timeTicks(clock, from, to, most) {
  const least = (to - from) / most;
  const step = least <= 10 ? roundStep(least) : (TIME_STEPS.find((one) => one >= least) ?? 14 * DAY);
  const shift = Date.parse(`${clock.local(from)}Z`) / 1000 - from;
  const digits = step < 1 ? [3, 9 - Math.floor(Math.log10(step))] : [0, step < MINUTE ? 8 : 5];
  let before;
  return multiples(step, from + shift, to + shift).map((local) => {
    const [date, hour] = clock.local(local - shift).split("T");
    const day = clock.dated ? DATE.format(new Date(date)) : `day ${Math.floor(local / DAY) + 1}`;
    const labels = step >= DAY ? [day] : [hour.slice(...digits), day === before ? "" : day];
    before = day;
    return [local - shift, ...labels];
  });
}
