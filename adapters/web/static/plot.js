// Draws panels of curves with plotly. Its script is large, so it loads after the map is up.
import { make } from "./dom.js";
import { FONT } from "./labels.js";
import { Trouble } from "./server.js";

const CONFIG = { displayModeBar: false, responsive: true, showTips: false, doubleClick: "reset" };
const GAP = 52; // pixels between panels
const LEAST_SPAN = 0.2; // so that rounding noise on a steady value is not magnified
let loading;

export function loadPlotly() {
  return (loading ??= new Promise((onload, fail) => {
    const onerror = () => {
      loading = null;
      fail(new Trouble());
    };
    document.head.append(make("script", { src: "static/plotly.min.js", onload, onerror }));
  }));
}

function timeAxis(clock, range) {
  const day = clock.dated ? "%-d %b" : "day %-j";
  const stops = [[0, 999, "%M:%S.%L"], [1000, 59999, "%H:%M:%S"], [60000, 86399999, `%H:%M\n${day}`], [86400000, null, day]];
  return {
    type: "date",
    range,
    tickangle: 0,
    tickformatstops: stops.map(([from, to, value]) => ({ dtickrange: [from, to], value })),
    hoverformat: `${day}, %H:%M:%S`,
    gridcolor: "#edf1f4",
    linecolor: "#d9e0e6",
  };
}

function valueRange(traces) {
  const values = traces.flatMap(({ y, fill }) => (fill ? [0, ...y] : y)).filter(Number.isFinite);
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const margin = Math.max(0.08 * (high - low), (LEAST_SPAN - high + low) / 2);
  return [low - margin, high + margin];
}

/** Names and titles are the page's own words: plotly reads tags in text, so none of a user's goes to it. */
export function plot(element, panels, data, clock, span, revision) {
  const x = data.time.map((time) => clock.local(time));
  const weights = panels.map((_, i) => (i ? 1 : 1.9));
  const gap = GAP / element.clientWidth;
  const unit = (1 - gap * (panels.length - 1)) / weights.reduce((a, b) => a + b);
  const layout = {
    margin: { l: 40, r: 6, t: 24, b: 36 },
    font: { family: FONT, size: 11, color: "#566573" },
    hovermode: "x unified",
    uirevision: revision,
    annotations: [],
  };
  let left = 0;
  const traces = panels.flatMap(({ title, curves }, i) => {
    const [n, right] = [i ? i + 1 : "", Math.min(1, left + unit * weights[i])];
    const own = curves.map(({ tag, name, colour, factor, dash, shape, thin, fill }) => ({
      x,
      y: data.tags[tag].map((value) => (value === null ? null : value * factor)),
      name,
      mode: x.length > 1 ? "lines" : "markers",
      line: { color: colour, width: thin || dash ? 1.3 : 2, dash, shape },
      ...(fill && { fill: "tozeroy", fillcolor: `${colour}22` }),
      xaxis: `x${n}`,
      yaxis: `y${n}`,
      legend: `legend${n}`,
      showlegend: curves.length > 1,
    }));
    const nticks = Math.max(3, Math.round(((right - left) * element.clientWidth) / 65));
    layout[`xaxis${n}`] = { ...timeAxis(clock, span.map((time) => clock.local(time))), nticks, domain: [left, right], anchor: `y${n}`, ...(i && { matches: "x" }) };
    layout[`yaxis${n}`] = { anchor: `x${n}`, range: valueRange(own), fixedrange: true, gridcolor: "#edf1f4", zeroline: false, hoverformat: ".2f", nticks: 6, ticklabelstandoff: 3 };
    layout[`legend${n}`] = { orientation: "h", x: right, xanchor: "right", y: 1, yanchor: "bottom", itemwidth: 30, bgcolor: "#fff0" };
    layout.annotations.push({ text: title, font: { weight: 600, size: 12 }, x: left, xshift: -30, y: 1, yshift: 3, xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", showarrow: false });
    left = right + gap;
    return own;
  });
  return Plotly.react(element, traces, layout, CONFIG);
}
