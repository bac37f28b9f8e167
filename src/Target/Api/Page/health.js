import { byId, element, renderIfChanged, setText } from "./dom.js";
import { bytes, NONE, whole } from "./format.js";

// Each gauge is also the slider that sets its value. Its ID is that value's route.
const GAUGES = {
  temperature: { field: "celsius", unit: " °C", read: health => health.heat?.celsius, tone: value => (value >= 77 ? "bad" : value >= 70 ? "warn" : "good") },
  wear: { field: "percent", unit: "%", read: health => health.percentageUsed, tone: value => (value >= 100 ? "bad" : value >= 80 ? "warn" : "good") },
  spare: { field: "percent", unit: "%", read: health => health.availableSpare, tone: value => (value < 10 ? "bad" : value < 30 ? "warn" : "good") },
  capacitor: { field: "percent", unit: "%", read: health => health.capacitorPercent, tone: value => (value === 0 ? "bad" : value < 50 ? "warn" : "good") },
};

let dragged = null;

function showGauge(id, value) {
  const slider = byId(id);
  slider.value = value ?? 0;
  slider.className = value == null ? "" : GAUGES[id].tone(value);
  slider.style.setProperty("--fill", `${(100 * slider.value) / slider.max}%`);
  setText(slider.parentElement.querySelector("output"), value == null ? NONE : value + GAUGES[id].unit);
}

function warningsOf(health) {
  if (!health) return [];
  const warnings = [...health.warnings, ...(health.panic ? [`panic: ${health.panic}`] : [])].map(warning => ["bad", warning.replaceAll("-", " ")]);
  if (health.heat?.throttleLevel) warnings.push(["warn", "throttled"]);
  return warnings.length ? warnings : [["good", "no warnings"]];
}

export function showHealth({ health, nand }) {
  for (const [id, gauge] of Object.entries(GAUGES)) {
    const value = health && gauge.read(health);
    byId(id).disabled = value == null;
    if (id !== dragged) showGauge(id, value);
  }
  byId("temperature-auto").ariaPressed = String(health?.heat?.pinned === false);
  renderIfChanged(byId("warnings"), warningsOf(health), warnings => warnings.map(([tone, text]) => element("span", `pill ${tone}`, text)));
  const counters = {
    "Host writes": bytes(nand?.hostBytesWritten),
    "Power-on hours": whole(health?.powerOnHours),
    "Power cycles": whole(health?.powerCycles),
    "Bad blocks": whole(nand?.badBlocks),
    "Media errors": whole(health?.mediaErrors),
    "Unsafe shutdowns": whole(health?.unsafeShutdowns),
  };
  renderIfChanged(byId("counters"), Object.entries(counters), entries =>
    entries.map(([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value))));
}

export function bindHealth(act) {
  for (const [id, { field }] of Object.entries(GAUGES)) {
    const slider = byId(id);
    slider.oninput = () => showGauge((dragged = id), slider.valueAsNumber);
    slider.onchange = () => act("PUT", `/${id}`, { [field]: slider.valueAsNumber }).finally(() => (dragged = null));
    slider.onblur = () => (dragged = null);
  }
  byId("temperature-auto").onclick = () => act("PUT", "/temperature", {});
}
