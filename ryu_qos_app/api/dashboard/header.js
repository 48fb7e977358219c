// The top of the page: the network in one line, and whether what is shown is still true.

import { byId, h, render } from "./dom.js";
import { clock, count, counted, sentence } from "./measures.js";
import { badge } from "./parts.js";

const CONNECTIONS = {
  connecting: ["connecting", "Connecting"],
  live: ["up", "Live"],
  lost: ["lost", "No controller"],
  standby: ["held", "Standby"],
  locked: ["held", "Needs the token"],
};

export function drawHeader({ connection, cluster, heardAt, trouble, network, flows }) {
  const lost = connection === "lost";
  document.title = lost ? "No controller · ryu-qos" : "ryu-qos";
  document.body.classList.toggle("stale", lost || ["locked", "standby"].includes(connection));
  const [look, words] = CONNECTIONS[connection];
  const standbys = connection === "live" ? cluster.members.length - 1 : 0;
  const role = standbys > 0 ? ` · leader, ${count(standbys)} standing by` : "";
  render(byId("connection"), badge(look, words + role));
  render(byId("summary"), heardAt && summary(network, flows.states));
  const why = trouble && sentence(trouble);
  const since = heardAt && `What you see is from ${clock(heardAt)}.`;
  const lines = lost ? ["Lost the controller.", why, since, "Trying again…"] : [why];
  if (connection === "standby") lines.push("This controller is standing by. Looking for the leader…");
  render(byId("alert"), lines.filter(Boolean).join(" ") || null);
}

function summary({ switches, cables, hosts }, states) {
  const flows = Object.values(states).reduce((sum, number) => sum + number, 0);
  const cut = [...cables.values()].filter(({ state }) => state === "down").length;
  const warning = (word, number) => number > 0 && badge(word, `${count(number)} ${word}`);
  return [
    h("span", counted([...switches.values()].filter(({ up }) => up).length, "switch")),
    h("span", counted(cables.size, "link"), warning("down", cut)),
    h("span", counted(hosts.length, "host")),
    h("span", counted(flows, "flow"), ["degraded", "down"].map((w) => warning(w, states[w]))),
  ];
}
