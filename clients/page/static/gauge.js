import { html, setShown } from "./dom.js";
import { pinned } from "./scales.js";

/** A bar for the PV with a mark at the SP, over any alarm zones. */
export function gauge(range, zones = []) {
  const percent = pinned(range ?? [0, 1], [0, 100]);
  const [level, target] = [html("i", { class: "level" }), html("i", { class: "target" })];
  const bands = zones.map(({ from, to }) => {
    const band = html("i", {});
    Object.assign(band.style, { left: `${percent(from)}%`, right: `${100 - percent(to)}%` });
    return band;
  });
  const element = html("span", { class: "gauge", "aria-hidden": true }, bands, level, target);
  if (!range) element.style.visibility = "hidden";
  return {
    element,
    show(pv, sp, priorities = {}) {
      level.style.width = `${pv == null ? 0 : percent(pv)}%`;
      target.style.left = `${percent(sp)}%`;
      setShown(target, sp != null);
      zones.forEach(({ alarm, kind }, index) => (bands[index].className = `zone ${kind} ${priorities[alarm] ?? ""}`));
    },
  };
}
