// The header: the run's name, its clock, and the controls of its pace.
import { $, make, rebuild, setText } from "./dom.js";
import { order } from "./server.js";

const SPEEDS = [0.1, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1200, 3600, 10000];
const MODES = { paced: "Running", lockstep: "Lock-step", shadow: "Shadowing" };

export function showMode(text, warn) {
  setText($("#mode"), text);
  $("#mode").classList.toggle("warn", warn);
}

export function pacingBar(network) {
  let paused = false;
  setText($("#name"), network.name);
  setText($("#title"), network.title);
  $("#clock").title = network.clock.zoneName;
  $("#pause").onclick = () => order("api/pacing", { paused: !paused });
  $("#speed").onchange = ({ target }) => order("api/pacing", { speed: Number(target.value) });

  return ({ pacing, time, tags }) => {
    const finished = network.duration != null && time >= network.duration;
    paused = Boolean(pacing.paused);
    showMode(finished ? "Finished" : paused ? "Paused" : tags["shadow.learned"] < 1 ? "Learning" : MODES[pacing.mode], paused);
    setText($("#clock"), network.clock.text(time));
    setText($("#pause"), paused ? "Resume" : "Pause");
    $("#pace").hidden = network.readOnly || finished;
    $("#speed-field").hidden = !pacing.speed;
    const speeds = [...new Set([...SPEEDS, pacing.speed ?? 1])].sort((a, b) => a - b);
    rebuild($("#speed"), pacing.speed, () => speeds.map((value) => make("option", { value, selected: value === pacing.speed }, `${value}×`)));
  };
}
