import { label, path, setText, svg } from "./dom.js";
import { figure, withUnit } from "./format.js";
import { pinned } from "./scales.js";
import { arrow, controlValve, indicator, liquid, valve } from "./symbols.js";

const SHELL = "M132 84c0 -32 124 -32 124 0V212c0 42 -124 42 -124 0z";
const JACKET = "M132 118h-13V214c0 56 150 56 150 0V118h-13";

export function drawReactor(picture, loop) {
  const { range } = loop.definition.pv;
  const y = pinned(range, [236, 56]);
  const contents = liquid("inside-reactor", SHELL);
  const [mercury, scale] = [liquid("inside-thermometer", "M331 250V56h6V250z"), indicator(loop, range, y, 350, 322)];
  const feed = path("pipe", "M4 36H148q8 0 8 8V66");
  const [feedTitle, coolant] = [label(4, 26), label(58, 248, "", "strong middle number")];
  const concentration = label(194, 224, "", "middle number on-liquid");
  contents.show(104);
  mercury.element.querySelector("rect").setAttribute("class", "column");
  picture.append(
    feed,
    arrow(84, 36),
    path("pipe flowing", "M4 208H119 M119 134H14"),
    arrow(4, 134, "left"),
    arrow(112, 208),
    controlValve(58, 208),
    label(4, 124, "Return"),
    label(58, 231, "Jacket", "middle"),
    coolant,
    path("pipe", "M194 240v36q0 8 8 8H420"),
    valve(262, 284),
    arrow(430, 284),
    label(414, 275, "Product", "end"),
    path("jacket", JACKET),
    path("hollow", SHELL),
    contents.element,
    path("wall", SHELL),
    path("wall", "M194 44V190"),
    path("part", "M194 190c-10 -11 -32 -9 -32 0s22 11 32 0c10 -11 32 -9 32 0s-22 11 -32 0z"),
    svg("rect", { class: "solid-part", x: 181, y: 20, width: 26, height: 26, rx: 4 }),
    label(194, 37, "M", "middle"),
    concentration,
    path("hairline", "M236 166V96H290V246h34"),
    svg("circle", { class: "arrow", cx: 236, cy: 168, r: 3 }),
    path("part", "M328 240V55a6 6 0 0 1 12 0V240a10 10 0 1 1 -12 0z"),
    svg("circle", { class: "column", cx: 334, cy: 248, r: 6.5 }),
    mercury.element,
    scale.element,
    feedTitle,
  );
  return (state) => {
    const { values, causes, texts } = state;
    const cut = loop.kind === "twin" && causes.includes("trip");
    const left = values["Simulation.States.concentration"];
    feed.classList.toggle("flowing", !cut);
    setText(feedTitle, cut ? "Feed cut by the trip" : "Feed");
    setText(coolant, texts.mv);
    setText(concentration, left == null ? "" : withUnit(figure(left), loop.units["Simulation.States.concentration"]));
    mercury.show(values.PV === null ? null : y(values.PV));
    scale.show(state);
  };
}
