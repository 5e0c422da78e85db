import { label, path, setText, svg } from "./dom.js";
import { measured, withUnit } from "./format.js";
import { clamp, pinned } from "./scales.js";
import { arrow, indicator, liquid, slide, supply, valve } from "./symbols.js";

const SLICES = 48;

/** From the parameters and a level to the radius of the outer wall. */
const WALLS = {
  cylinder: ({ radius }) => radius,
  annulus: ({ radius }) => radius,
  cone: (tank, level) => (tank.top_radius * level) / tank.height,
  frustum: (tank, level) => tank.bottom_radius + ((tank.top_radius - tank.bottom_radius) * level) / tank.height,
  sphere: ({ radius }, level) => Math.sqrt(Math.max(level * (2 * radius - level), 0)),
};

export function drawTank(picture, loop) {
  const tank = loop.definition.parameters;
  const [centre, floor] = [218, 250];
  const levels = Array.from({ length: SLICES + 1 }, (_, index) => (tank.height * (1 - Math.cos((Math.PI * index) / SLICES))) / 2);
  const radii = levels.map((level) => WALLS[tank.shape](tank, level));
  const widest = Math.max(...radii);
  // Only a sphere must keep its proportions; the others are widened or narrowed to fit.
  const half = clamp((200 * widest) / tank.height, 62, 104);
  const rim = floor - (tank.shape === "sphere" ? Math.min((half * tank.height) / widest, 200) : 200);
  const [y, across] = [pinned([0, tank.height], [floor, rim]), (radius) => (half * radius) / widest];
  const side = (sign) => levels.map((level, index) => `${centre + sign * Math.max(across(radii[index]), 4)} ${y(level)}`);
  const outline = `M${[...side(-1).reverse(), ...side(1)].join("L")}`;

  const annular = tank.shape === "annulus";
  const [base, tip] = annular ? [across(tank.bottom_radius), across(tank.top_radius)] : [0, 0];
  const core = annular ? path("solid-part", `M${centre - base} ${floor}L${centre - tip} ${rim}h${2 * tip}L${centre + base} ${floor}z`) : [];
  const [spout, drain] = annular ? [centre - (half + tip) / 2, centre + half - 3] : [centre, centre];
  const [pump, water] = [supply(spout, 16, floor), liquid("inside-tank", outline)];
  const scale = indicator(loop, [0, tank.height], y, centre + half + 18, centre - half - 8);
  const truth = trueLevel(centre - half, centre + half);
  picture.append(
    ...outlet(drain, floor, 280, 372),
    path("hollow", outline),
    svg("g", {}, pump.element, water.element, core, path("wall", outline), truth.element, scale.element),
  );
  return (state) => {
    const { PV, "Simulation.States.level": level } = state.values;
    pump.show(state);
    water.show(PV === null ? null : y(PV));
    scale.show(state);
    truth.show(level == null ? null : y(level), PV === null ? null : y(PV));
  };
}

export function drawTwoTanks(picture, loop) {
  const rig = loop.definition.parameters;
  const boxes = { upper: { left: 112, rim: 42, floor: 140 }, lower: { left: 226, rim: 176, floor: 268 } };
  const width = 100;
  const pump = supply(142, 12, boxes.upper.floor);
  const tanks = Object.entries(boxes).map(([name, { left, rim, floor }]) => {
    const [outline, height] = [`M${left} ${rim}V${floor}h${width}V${rim}`, rig[`${name}_height`]];
    const [water, y] = [liquid(`inside-${name}`, outline), pinned([0, height], [floor, rim])];
    const trueState = (values) => values[`Simulation.States.${name}_level`] ?? null;
    if (name !== rig.measured) {
      // A rig tells nothing of this tank, but a twin knows its level.
      const text = label(left + width + 10, (rim + floor) / 2 + 4, "", "number");
      const show = ({ values }) => {
        const level = trueState(values);
        water.show(level === null ? null : y(level));
        setText(text, level === null ? "Not measured" : withUnit(measured(level, [0, height]), loop.units.PV));
      };
      return { outline, parts: [water.element, path("wall", outline), text], show };
    }
    const { reading, levelAt } = sensor(rig, loop.definition.pv.range);
    const range = [reading(0), reading(height)];
    const sensed = (pv) => y(levelAt(pv));
    const [scale, truth] = [indicator(loop, range, sensed, left + width + 18, left - 8), trueLevel(left, left + width)];
    const show = (state) => {
      const [at, level] = [state.values.PV === null ? null : sensed(state.values.PV), trueState(state.values)];
      water.show(at);
      scale.show(state);
      truth.show(level === null ? null : y(level), at);
    };
    return { outline, parts: [water.element, path("wall", outline), truth.element, scale.element], show };
  });
  picture.append(
    ...tanks.map(({ outline }) => path("hollow", outline)),
    path("pipe", "M162 140v14q0 8 8 8h78q8 0 8 8v6"),
    arrow(256, 185, "down"),
    valve(196, 162),
    ...outlet(276, 268, 290, 350),
    pump.element,
    ...tanks.flatMap(({ parts }) => parts),
  );
  return (state) => [pump, ...tanks].forEach((part) => part.show(state));
}

/** What the sensor of two tanks reads at a level, and the reverse. */
function sensor({ sensor_offset: offset, sensor_low_slope: slope, sensor_knee: share }, [low, high]) {
  const rise = Math.max(low + share * (high - low) - offset, 0);
  return {
    reading: (level) => offset + Math.min(slope * level, rise) + Math.max(level - rise / slope, 0),
    levelAt: (pv) => Math.min(pv - offset, rise) / slope + Math.max(pv - offset - rise, 0),
  };
}

const outlet = (x, floor, y, valveAt) => [path("pipe", `M${x} ${floor}V${y - 8}q0 8 8 8H420`), valve(valveAt, y), arrow(430, y)];

/** Where a twin's liquid really stands. It shows only while a faulty sensor says otherwise. */
function trueLevel(left, right) {
  const element = svg("g", { class: "moving" }, path("truth", `M${left} 0H${right}`), label((left + right) / 2, -6, "True level", "middle haloed"));
  return { element, show: (y, sensed) => slide(element, y !== null && (sensed === null || Math.abs(y - sensed) > 4) ? y : null) };
}
