// Starts the page and keeps it current. It polls: browsers allow only six open streams to one host.
import { alarmsPanel } from "./alarms.js";
import { $, setText } from "./dom.js";
import { faultsPanel } from "./faults.js";
import { NetworkMap } from "./map.js";
import { Network } from "./network.js";
import { pacingBar, showMode } from "./pacing.js";
import { startSearch } from "./search.js";
import { SelectionPanel } from "./selection.js";
import { Trouble, request } from "./server.js";
import { statusPanel, totalsPanel } from "./status.js";
import { Trend } from "./trend.js";
import { valvesPanel } from "./valves.js";

const PAUSE_MS = 450;
const HIDDEN_PAUSE_MS = 10000; // a tab in the background only keeps its title's count of alarms
const PAGE = Math.random().toString(36).slice(2);

class Dashboard {
  constructor(network) {
    const select = (element, reveal) => this.select(element, reveal);
    this.network = network;
    this.map = new NetworkMap(network, select);
    this.selection = new SelectionPanel(network, select);
    this.trend = new Trend(network);
    this.panels = [pacingBar, totalsPanel, alarmsPanel, valvesPanel, faultsPanel, statusPanel].map((panel) => panel(network, select));
    startSearch(network, select);
  }

  /** The selection is kept in the address, so that it can be bookmarked and outlives a reload. */
  select(element, reveal = false) {
    const onMap = element?.kind === "totals" ? null : element;
    const hash = onMap ? new URLSearchParams({ [onMap.kind]: this.network.id(onMap) }) : (element?.kind ?? "");
    history.replaceState(null, "", `#${hash}`);
    this.map.select(onMap, reveal);
    this.selection.select(onMap);
    this.trend.select(element);
  }

  selectFromAddress() {
    const [[kind, id] = []] = new URLSearchParams(location.hash.slice(1));
    this.select(kind === "totals" ? { kind } : this.network.find(kind, id), true);
  }

  async update(state) {
    const first = this.step === undefined;
    if (state.step !== this.step) this.network.setSurvey(await request("page/survey", "arrayBuffer"));
    this.step = state.step;
    if (first) {
      this.selectFromAddress();
      addEventListener("hashchange", () => this.selectFromAddress());
    }
    for (const show of this.panels) show(state);
    this.map.update(state);
    this.selection.update();
    if (!document.hidden) this.trend.update(state);
  }
}

function showConnected(connected) {
  const finished = $("#mode").textContent === "Finished";
  const why = finished ? "The run has finished, and these are its last values." : "The twin does not answer, so these values are old.";
  setText($("#offline"), connected ? "" : `${why} The page goes on by itself when the twin is back.`);
  $("#offline").hidden = connected;
  $("#offline").classList.toggle("calm", finished);
  document.body.classList.toggle("stale", !connected && !finished);
  if (!connected && !finished) showMode("No connection", true);
}

function pause() {
  const over = new AbortController();
  return new Promise((wake) => {
    setTimeout(wake, document.hidden ? HIDDEN_PAUSE_MS : PAUSE_MS);
    for (const event of ["ordered", "visibilitychange"]) addEventListener(event, wake, { signal: over.signal });
  }).then(() => over.abort());
}

let dashboard;
for (;;) {
  try {
    dashboard ??= new Dashboard(new Network(await request("page/network")));
    const state = await request(`page/state?page=${PAGE}`);
    if (state.run !== dashboard.network.run) break; // the twin has restarted, perhaps with another network
    await dashboard.update(state);
    showConnected(true);
  } catch (error) {
    if (!(error instanceof Trouble)) reportError(error);
    showConnected(false);
  }
  await pause();
}
location.reload();
