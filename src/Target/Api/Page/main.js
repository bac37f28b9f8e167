import { call, Refusal, setToken } from "./api.js";
import { byId, element, renderIfChanged, setText } from "./dom.js";
import { bytes } from "./format.js";
import { bindHealth, showHealth } from "./health.js";
import { showNand } from "./nand.js";
import { showRates } from "./rates.js";
import { bindFaults, showFaults, showHosts } from "./tables.js";

const REFRESH_MS = 500;
const PROBLEM_MS = 8000;
const main = document.querySelector("main");
const chooser = byId("drive");
let problemTimer;

const drivePath = path => `/${encodeURIComponent(chooser.value)}${path}`;

function showState(text, tone) {
  setText(byId("state"), text);
  byId("state").className = `pill ${tone}`;
}

function showProblem(text) {
  Object.assign(byId("problem"), { textContent: text, hidden: !text });
  clearTimeout(problemTimer);
  if (text) problemTimer = setTimeout(() => showProblem(""), PROBLEM_MS);
}

/** Asks the chosen drive for a change, which the next refresh shows. */
async function act(method, path, body) {
  try {
    await call(method, drivePath(path), body);
    showProblem("");
  } catch (problem) {
    showProblem(problem.message);
  }
}

/** `powered` is null when there is no drive to ask. */
function enableSwitches(powered) {
  byId("power-on").disabled = powered !== false;
  for (const id of ["power-cut", "power-cycle", "precondition"]) byId(id).disabled = !powered;
}

function showDrives(drives) {
  const chosen = chooser.value || location.hash.slice(1);
  renderIfChanged(chooser, drives.map(drive => drive.name), names =>
    names.map(name => Object.assign(element("option", "", name), { selected: name === chosen })));
}

function showStatus(status, map) {
  document.title = `${status.name} · nvme-target`;
  showState(status.powered ? "Powered" : "No power", status.powered ? "good" : "bad");
  setText(byId("identity"), `${status.profile} · ${bytes(status.capacityBytes)} · ${status.serialNumber}`);
  setText(byId("connect"), status.connect.join("\n"));
  enableSwitches(status.powered);
  showHealth(status);
  showFaults(status.faults);
  showHosts(status.hosts);
  showRates(status);
  showNand(map);
}

async function refresh() {
  const drives = await call("GET", "");
  showDrives(drives);
  byId("login").hidden = true;
  main.hidden = drives.length === 0;
  if (main.hidden) {
    enableSwitches(null);
    showState("No drives", "warn");
    return;
  }

  // The power may go between the two calls.
  const status = await call("GET", drivePath(""));
  showStatus(status, status.powered ? await call("GET", drivePath("/nand")).catch(() => null) : null);
  main.classList.remove("stale");
}

async function keepRefreshing() {
  try {
    if (!document.hidden) await refresh();
  } catch (problem) {
    const needsToken = problem instanceof Refusal && problem.status === 401;
    byId("login").hidden = !needsToken;
    main.classList.add("stale");
    enableSwitches(null);
    showState(needsToken ? "Locked" : "Daemon unreachable", "warn");
  }
  setTimeout(keepRefreshing, REFRESH_MS);
}

for (const change of ["on", "cycle", "cut"]) byId(`power-${change}`).onclick = () => act("POST", `/power/${change}`);
byId("precondition").onclick = () => act("POST", "/precondition");
byId("copy").hidden = !navigator.clipboard;
byId("copy").onclick = () => navigator.clipboard.writeText(byId("connect").textContent);
byId("login").onsubmit = event => {
  event.preventDefault();
  setToken(byId("token").value);
  event.target.reset();
  call("GET", "").then(() => showProblem(""), problem => showProblem(problem.message));
};
chooser.onchange = () => history.replaceState(null, "", `#${chooser.value}`);
bindHealth(act);
bindFaults(act);
keepRefreshing();
