import { request } from "./api.js";
import { clearComplaints, complain } from "./commands.js";
import { byId, setShown, setText } from "./dom.js";

const [dialog, button] = ["login", "log-in-out"].map(byId);
const form = dialog.querySelector("form");

export function showUser({ user, role, accounts }) {
  setText(byId("who"), user ? `${user} (${role})` : role === "viewer" ? "Read-only" : "");
  setText(button, user ? "Log out" : "Log in");
  setShown(button, accounts);
  button.onclick = user ? logOut : () => dialog.showModal();
}

async function logOut() {
  await request("logout", {}).catch((error) => complain(button, `Still logged in: ${error.message}`));
  document.dispatchEvent(new Event("commanded"));
}

setShown(byId("unencrypted"), !isSecureContext);
byId("cancel-login").addEventListener("click", () => dialog.close());
dialog.addEventListener("close", () => {
  form.reset();
  clearComplaints();
});
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  clearComplaints();
  try {
    await request("login", Object.fromEntries(new FormData(form)));
    dialog.close();
    document.dispatchEvent(new Event("commanded"));
  } catch (error) {
    complain(form, error.message);
    form.elements.password.select();
  }
});
