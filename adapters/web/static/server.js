// Requests to the twin. The token lives in this tab's session storage, and is never a cookie or in a URL.
import { $, toast } from "./dom.js";

const TIMEOUT_MS = 15000;
let signingIn = null;

/** The twin refused a request, or did not answer. The message is for the user. */
export class Trouble extends Error {}

function unanswered() {
  throw new Trouble("The twin did not answer.");
}

function signIn() {
  const [dialog, input] = [$("#login"), $("#login input")];
  $("#login-note").textContent = sessionStorage.token ? "That token is wrong." : "Ask whoever started the twin.";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      sessionStorage.token = input.value.trim().replace(/[^!-~]/g, "?");
      input.value = "";
      signingIn = null;
      resolve();
    };
  });
}

/** Gives the reply, read as `json`, `blob` or `arrayBuffer`. */
export async function request(path, as = "json", body = null) {
  for (;;) {
    const headers = sessionStorage.token ? { Authorization: `Bearer ${sessionStorage.token}` } : {};
    const post = body && { method: "POST", body: JSON.stringify(body), headers: { ...headers, "Content-Type": "application/json" } };
    const response = await fetch(path, { headers, cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS), ...post }).catch(unanswered);
    if (response.ok) return response[as]().catch(unanswered);
    if (response.status !== 401) throw new Trouble((await response.json().catch(unanswered)).error);
    await (signingIn ??= signIn());
  }
}

/** Sends an order and says how it went. Gives whether it was taken. */
export async function order(path, body, done) {
  try {
    await request(path, "json", body);
  } catch (error) {
    toast(error.message, true);
    return false;
  }
  if (done) toast(done);
  dispatchEvent(new Event("ordered"));
  return true;
}

export const write = (tag, value, what) => order("api/tags", { [tag]: value }, `${what}, from the next step.`);
