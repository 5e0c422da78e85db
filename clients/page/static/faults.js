import { write } from "./commands.js";
import { byId, html, setAttributes, setShown, setText } from "./dom.js";
import { entry } from "./entry.js";
import { figure, sentence } from "./format.js";

export function faults(loop) {
  const [panel, clear, counter] = ["faults", "clear-faults", "fault-count"].map(byId);
  const controls = loop.faults.map((fault) => {
    const name = fault.node.split(".").pop().replaceAll("_", " ");
    const control = (fault.switch ? toggle : entry)(loop, fault.node, sentence(name));
    const cell = html("div", { class: "fault" }, control.element, html("p", { class: "note" }, fault.description));
    return { ...fault, name, control, cell };
  });
  let injected = [];

  byId("fault-list").replaceChildren(...controls.map(({ cell }) => cell));
  setShown(panel, controls.length);
  counter.onclick = (event) => {
    event.preventDefault();
    panel.focus();
  };
  clear.onclick = async () => {
    for (const fault of injected) if (!(await write(clear, loop.name, fault.node, fault.switch ? false : 0))) break;
  };

  return ({ values }, { engineer }) => {
    injected = controls.filter(({ node }) => values[node]);
    for (const { node, switch: isSwitch, control, cell } of controls) {
      control.show(isSwitch ? values[node] : figure(values[node], 6), engineer);
      cell.classList.toggle("on", Boolean(values[node]));
    }
    clear.disabled = !engineer || !injected.length;
    setShown(counter, injected.length);
    setText(counter, injected.length === 1 ? `${sentence(injected[0].name)} injected` : `${injected.length} faults injected`);
    counter.classList.toggle("odd", injected.some(({ name }) => name !== "noise")); // every real sensor has some noise
  };
}

function toggle(loop, node, title) {
  const id = `entry-${node}`;
  const button = html("button", { id, type: "button", class: "switch live", role: "switch" });
  button.onclick = () => write(button, loop.name, node, button.getAttribute("aria-checked") !== "true");
  return {
    element: html("div", { class: "entry" }, html("label", { class: "key", for: id }, title), button),
    show(on, allowed) {
      setAttributes(button, { "aria-checked": on });
      button.disabled = !allowed;
    },
  };
}
