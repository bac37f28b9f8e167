import { drawChart, WINDOW_SECONDS } from "./chart.js";
import { byId, setText } from "./dom.js";
import { count, factor, microseconds, NONE } from "./format.js";

let samples = [];
let previous = null;

/** The rates between two readings. There are none across a loss of power, which restarts the totals. */
function ratesBetween(before, after) {
  if (!before?.io || !after.io || before.health.powerCycles !== after.health.powerCycles) return {};
  const rates = {};
  for (const op of ["read", "write"]) {
    const [first, last] = [before.io.ops[op], after.io.ops[op]];
    const commands = last.commands - first.commands;
    rates[`${op}Iops`] = commands / (after.io.seconds - before.io.seconds);
    rates[`${op}Latency`] = commands ? (1e6 * (last.latencySeconds - first.latencySeconds)) / commands : null;
  }
  const fromHosts = after.nand.hostBytesWritten - before.nand.hostBytesWritten;
  rates.waf = fromHosts ? (after.nand.nandBytesWritten - before.nand.nandBytesWritten) / fromHosts : null;
  return rates;
}

export function showRates(status) {
  if (previous?.name !== status.name) [samples, previous] = [[], null];
  const now = { time: performance.now() / 1000, ...ratesBetween(previous, status) };
  samples = [...samples.filter(sample => now.time - sample.time <= WINDOW_SECONDS), now];
  previous = status;

  for (const op of ["read", "write"]) {
    setText(byId(`${op}-iops`), count(now[`${op}Iops`]));
    setText(byId(`${op}-latency`), microseconds(now[`${op}Latency`]));
  }
  setText(byId("waf-now"), factor(now.waf));
  setText(byId("waf-life"), status.nand?.hostBytesWritten ? factor(status.nand.writeAmplification) : NONE);
  drawChart(byId("iops-chart"), samples, { series: { writeIops: "write", readIops: "read" }, format: count, leastTop: 10 });
  drawChart(byId("latency-chart"), samples, { series: { writeLatency: "write", readLatency: "read" }, format: microseconds, leastTop: 10 });
  drawChart(byId("waf-chart"), samples, { series: { waf: "waf" }, format: value => `${count(value)}×`, leastTop: 2 });
}
