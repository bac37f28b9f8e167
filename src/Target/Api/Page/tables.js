import { byId, element, renderIfChanged, setText } from "./dom.js";
import { whole } from "./format.js";

const row = (...cells) => element("tr", "", ...cells.map(([className, content]) => element("td", className, content)));

function orElse(rows, text) {
  return rows.length ? rows : [element("tr", "", Object.assign(element("td", "muted", text), { colSpan: 4 }))];
}

/** A rule as the flags of `fault add`. */
function asFlags({ name, ...rule }) {
  const flag = key => `--${key.replace(/[A-Z]/g, letter => `-${letter.toLowerCase()}`)}`;
  return Object.entries(rule).map(([key, value]) => (value === true ? flag(key) : `${flag(key)} ${value}`)).join(" ");
}

export function showHosts(hosts) {
  const described = hosts.map(host => [host.nqn, host.port, host.queues.filter(queue => queue.id !== 0).length]);
  renderIfChanged(byId("hosts"), described, entries =>
    orElse(entries.map(([nqn, port, queues]) => row(["code", nqn], ["number", port], ["number", queues])), "No host is connected."));
}

export function showFaults(faults) {
  // Hits are updated in place: replacing a row would take its button from under the pointer.
  const body = byId("faults");
  renderIfChanged(body, faults.map(fault => fault.rule), rules => orElse(rules.map(rule => {
    const remove = Object.assign(element("button", "", "Remove"), { value: rule.name });
    return row(["", rule.name], ["code", asFlags(rule)], ["number", ""], ["number", remove]);
  }), "No faults."));
  faults.forEach((fault, index) => setText(body.rows[index].cells[2], whole(fault.hits) + (fault.spent ? " (spent)" : "")));
}

export function bindFaults(act) {
  byId("faults").onclick = ({ target }) => target.matches("button") && act("DELETE", `/faults/${encodeURIComponent(target.value)}`);
  byId("add-fault").onsubmit = event => {
    event.preventDefault();
    const { op, action, lba, times, probability } = Object.fromEntries(new FormData(event.target));
    const number = text => (text === "" ? undefined : Number(text));
    act("POST", "/faults", { op, lba: lba || undefined, times: number(times), probability: number(probability), ...JSON.parse(action) });
  };
}
