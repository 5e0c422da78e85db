import { html, setAttributes, setShown, setText } from "./dom.js";

/** From an OPC UA severity to 1, the gravest, 2 or 3. */
export const priority = ({ severity }) => (severity >= 800 ? 1 : severity >= 500 ? 2 : 3);

export const worstFirst = (a, b) =>
  b.active - a.active || b.severity - a.severity || b.since - a.since || a.loop.localeCompare(b.loop);

// All symbols blink together, however late each began.
document.addEventListener("animationstart", ({ target }) => target.getAnimations().forEach((blink) => (blink.startTime = 0)));

/** The symbol of the worst of some alarms. It blinks until all are acknowledged, and is grey once all have gone. */
export function badge() {
  const element = html("span", { role: "img", hidden: "" });
  return {
    element,
    show(alarms) {
      const [worst] = [...alarms].sort(worstFirst);
      setShown(element, worst);
      if (!worst) return;
      const unseen = alarms.some((alarm) => !alarm.acknowledged);
      setText(element, String(priority(worst)));
      setAttributes(element, {
        class: `priority p${priority(worst)} ${!worst.active ? "gone" : unseen ? "new" : ""}`,
        "aria-label": `Priority ${priority(worst)} alarm${unseen ? ", unacknowledged" : ""}`,
      });
    },
  };
}
