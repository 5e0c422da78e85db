import { request } from "./api.js";
import { sentence } from "./format.js";

/** Says why something was not done, in the panel that holds the control. */
export function complain(control, text) {
  clearComplaints();
  const place = (control.closest("section, dialog") ?? document.getElementById("faceplate")).querySelector(".refusal");
  place.textContent = sentence(text);
  place.scrollIntoView({ block: "nearest" });
}

export function clearComplaints() {
  for (const place of document.querySelectorAll(".refusal")) place.textContent = "";
}

/** Sends a command once, and tells whether it was carried out. It is never repeated: it could come too late. */
export async function command(control, loop, body) {
  clearComplaints();
  try {
    await request(`loops/${encodeURIComponent(loop)}`, body);
    return true;
  } catch (error) {
    const refused = error.status < 500;
    complain(control, `${refused ? "Refused" : "Not confirmed"} for ${loop}: ${error.message}`);
    return false;
  } finally {
    document.dispatchEvent(new Event("commanded"));
  }
}

export const write = (control, loop, node, value) => command(control, loop, { do: "write", node, value });
