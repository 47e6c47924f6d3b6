// Draws the report's plots, and lets the reader pick any recorded tag.
"use strict";

const { plots, recorded } = JSON.parse(document.getElementById("data").textContent);
const CONFIG = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["toImage", "pan2d", "zoom2d", "autoScale2d"]],
  toImageButtonOptions: { scale: 2 },
};
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#17232e"];
const DASHES = ["solid", "dash", "dot"];
const GAP = 65535;
const MOST_OFFERED = 30;

function draw(element, data, layout) {
  const axis = { gridcolor: "#edf1f4", linecolor: "#d9e0e6", zeroline: false, zerolinecolor: "#aab7c2", automargin: true, exponentformat: "none" };
  const title = { font: { size: 12 }, standoff: 6 };
  const template = { layout: { xaxis: { ...axis, title }, yaxis: { ...axis, title, hoverformat: ".5~g", ticklabelstandoff: 3 } } };
  const shared = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#566573" },
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 1, yanchor: "bottom", bgcolor: "#fff0" },
    hoverlabel: { namelength: -1 },
    separators: ".\u202f",
    template,
  };
  return Plotly.react(element, data, { ...shared, ...layout, margin: { l: 44, r: 14, t: 28, b: 30, ...layout.margin } }, CONFIG);
}

/** Gives a function that shows the first tag whose name starts with some text. */
function startPicker({ tags, units, low, step, levels, x, axis, first }) {
  const [form, element] = [document.querySelector("#recorded form"), document.getElementById("picked")];
  const [input, offers, said] = ["input", "datalist", "output"].map((name) => form.querySelector(name));
  const bytes = atob(levels);
  const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const matches = () => tags.filter((tag) => tag.toLowerCase().includes(input.value.trim().toLowerCase()));
  let picked = [];

  function values(column) {
    return x.map((_, row) => {
      const at = 2 * (column * x.length + row);
      const level = bytes.charCodeAt(at) + 256 * bytes.charCodeAt(at + 1);
      return level === GAP ? null : low[column] + step[column] * level;
    });
  }

  function show(columns) {
    picked = [...new Set(columns)];
    const kinds = [...new Set(picked.map((column) => units[column]))];
    const data = picked.map((column, i) => ({
      x,
      y: values(column),
      name: asText(tags[column]),
      mode: "lines",
      line: { color: COLOURS[i % COLOURS.length], dash: DASHES[i % DASHES.length], width: 1.8 },
      yaxis: units[column] === kinds[0] ? "y" : "y2",
    }));
    const yaxis2 = { title: { text: kinds.slice(1).join(", ") }, overlaying: "y", side: "right", showgrid: false };
    return draw(element, data, { xaxis: { ...axis }, yaxis: { title: { text: kinds[0] } }, yaxis2, hovermode: "x unified", showlegend: true });
  }

  input.oninput = input.onfocus = () => offers.replaceChildren(...matches().slice(0, MOST_OFFERED).map((tag) => new Option(tag)));
  form.onreset = () => show([]);
  form.onsubmit = (event) => {
    event.preventDefault();
    const column = tags.indexOf(tags.includes(input.value) ? input.value : matches()[0]);
    said.value = column < 0 ? "No recorded tag has this in its name." : "";
    if (column < 0) return;
    show([...picked, column]);
    input.value = "";
  };
  show([tags.indexOf(first)]);

  return (start) => {
    const column = tags.findIndex((tag) => tag.startsWith(start) && !tag.includes(".", start.length));
    if (column < 0) return;
    show([column]);
    element.scrollIntoView({ block: "center" });
  };
}

async function drawAll() {
  let pick = () => {};
  for (const [i, element] of document.querySelectorAll(".plot").entries()) {
    await new Promise((resume) => setTimeout(resume)); // the answer is readable while the plots come
    await draw(element, plots[i].data, plots[i].layout);
    element.on("plotly_click", ({ points }) => points[0].customdata && pick(points[0].customdata));
  }
  if (recorded.tags) pick = startPicker(recorded);
  document.body.classList.add("drawn");
}

// Paper is narrower than the screen, and a browser does not wait for plotly to notice.
matchMedia("print").onchange = () => document.querySelectorAll(".js-plotly-plot").forEach((element) => Plotly.relayout(element, { autosize: true }));
drawAll();
