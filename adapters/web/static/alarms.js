// The list of alarms: those that stand, newest first, then some that have cleared.
import { $, button, make, rebuild, setText } from "./dom.js";
import { sentence } from "./format.js";

const MOST_PIPES = 5;
const MOST_ALARMS = 100;

export function alarmsPanel(network, select) {
  const place = (element) => element && button(network.id(element), () => select(element, true), "link");

  function entry({ kind, time, message, links, tag, cleared }) {
    const pipes = (links ?? []).slice(0, MOST_PIPES).map((id) => place(network.find("link", id)));
    const at = tag && place(network.ofTag(tag));
    return make(
      "div",
      { className: cleared == null ? "alarm" : "alarm cleared" },
      make("p", { className: "bar" }, make("b", {}, `${cleared == null ? "⚠" : "✓"} ${sentence(kind)}`), make("small", {}, network.clock.text(time))),
      make("p", {}, message),
      pipes.length > 0 && make("p", {}, "Likeliest first: ", ...pipes),
      at && make("p", {}, "Show ", at),
      cleared != null && make("small", {}, `Cleared ${network.clock.text(cleared)}`),
    );
  }

  return ({ alarms, pacing }) => {
    const newest = [...alarms].sort((a, b) => b.time - a.time);
    const [active, cleared] = [newest.filter((one) => one.cleared == null), newest.filter((one) => one.cleared != null)];
    const open = Boolean($("#alarms details")?.open);
    $("#alarms").hidden = !alarms.length && pacing.mode !== "shadow";
    setText($("#alarms h2"), active.length ? `Alarms (${active.length})` : "No alarms");
    document.title = `${active.length ? `⚠ ${active.length} · ` : ""}${network.name} · prvtwin`;
    rebuild($("#alarms div"), newest.map(({ id, message, links, cleared }) => [id, message, links?.slice(0, MOST_PIPES), cleared]), () => [
      ...active.slice(0, MOST_ALARMS).map(entry),
      cleared.length ? make("details", { open }, make("summary", {}, `${cleared.length} cleared lately`), ...cleared.map(entry)) : "",
    ]);
  };
}
