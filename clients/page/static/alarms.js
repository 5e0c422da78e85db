// The standing alarms of the whole server, the open loop's first.

import { command } from "./commands.js";
import { byId, html, setShown, setText } from "./dom.js";
import { count, figure, moment } from "./format.js";
import { badge, worstFirst } from "./priority.js";

const MOST = 100;
const LIMITS = { TripLow: "Low trip", Low: "Low", High: "High", HighHigh: "Very high", TripHigh: "Trip", Deviation: "SP ±" };

const [panel, list, counter] = ["alarms", "alarm-list", "alarm-count"].map(byId);
const [worst, total] = [badge(), html("span", {})];
let rows = new Map();

counter.append(worst.element, total);
counter.addEventListener("click", () => panel.focus());

export function showAlarms(alarms, selected, { stale, operator }) {
  const sorted = [...alarms].sort((a, b) => (b.loop === selected) - (a.loop === selected) || worstFirst(a, b));
  const next = new Map();
  for (const alarm of sorted.slice(0, MOST)) {
    const key = `${alarm.loop}.${alarm.name}`;
    next.set(key, rows.get(key) ?? row(alarm.loop));
    next.get(key).show(alarm, operator);
  }
  for (const [key, { element }] of rows) if (!next.has(key)) element.remove();
  [...next.values()].forEach(({ element }, index) => {
    if (list.children[index] !== element) list.insertBefore(element, list.children[index] ?? null);
  });
  rows = next;

  const unseen = alarms.filter((alarm) => !alarm.acknowledged).length;
  const summary = [unseen && `${unseen} unacknowledged`, alarms.length > MOST && `first ${MOST} shown`];
  setText(byId("alarm-summary"), summary.filter(Boolean).join(" · "));
  setText(byId("no-alarms"), stale ? "Unknown while there are no data" : "No alarms");
  setShown(byId("no-alarms"), !alarms.length);
  setShown(counter, alarms.length && !stale);
  setText(total, count(alarms.length, "alarm"));
  worst.show(alarms);
}

export function showLimits({ limits }) {
  const set = Object.entries(LIMITS).filter(([name]) => limits[name] != null);
  byId("limits").replaceChildren(...set.map(([name, title]) => html("span", {}, `${title} `, html("b", {}, figure(limits[name], 4)))));
  setShown(byId("limits"), set.length);
}

function row(loop) {
  const [symbol, message, state] = [badge(), html("span", { class: "message" }), html("span", {})];
  const button = html("button", { type: "button", class: "small" }, "Ack");
  const where = html("span", { class: "note" }, html("a", { href: `#${encodeURIComponent(loop)}` }, loop), state);
  const element = html("li", {}, symbol.element, message, button, where);
  return {
    element,
    show(alarm, allowed) {
      symbol.show([alarm]);
      setText(message, alarm.message);
      setText(state, ` · ${moment(alarm.since)}${alarm.acknowledged ? " · acknowledged" : ""}`);
      element.classList.toggle("unseen", !alarm.acknowledged);
      setShown(button, !alarm.acknowledged);
      button.setAttribute("aria-label", `Acknowledge ${alarm.name} of ${loop}`);
      button.disabled = !allowed;
      button.onclick = () => {
        panel.focus({ preventScroll: true }); // the button is about to go, and the keyboard's place with it
        command(panel, loop, { do: "acknowledge", alarm: alarm.name, event: alarm.event });
      };
    },
  };
}
