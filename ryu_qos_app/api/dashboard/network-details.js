// The chosen link or switch, or the whole network when nothing is chosen.

import { drainLink, notice, returnLink } from "./actions.js";
import { h } from "./dom.js";
import { showFlowsIn } from "./lists.js";
import { amount, count } from "./measures.js";
import { badge, empty, table, title } from "./parts.js";
import { address } from "./state.js";

const MOST_LISTED = 30;
const MEANINGS = {
  up: "Probes pass both ways.",
  down: "Probes do not pass. The figures are the last that were measured.",
  unknown: "One of its switches is out of touch. It keeps its traffic, and gets no new paths.",
  held: "It failed repeatedly, so it gets no new paths until it has stayed up for a while.",
  drained: "It gets no new paths until it is returned.",
};
const FIGURES = {
  Delay: (link) => amount(link.delay_ms, " ms"),
  Jitter: (link) => amount(link.jitter_ms, " ms"),
  Loss: (link) => amount(link.loss_pct, "%"),
  "Loss interval": ({ loss_low_pct: low, loss_high_pct: high }) =>
    low == null ? "–" : `${amount(low)} to ${amount(high, "%")}`,
  Samples: (link) => count(link.samples),
  Used: (link) => amount(link.used_mbps, " Mbit/s"),
  Reserved: (link) => amount(link.reserved_mbps, " Mbit/s"),
  Capacity: (link) => amount(link.capacity_mbps, " Mbit/s"),
};

export function linkDetails({ chosen, network }) {
  const cable = network.cables.get(chosen.id);
  if (!cable) return [title("Link"), empty("The controller knows no such link.")];
  const { links, state } = cable;
  const [{ srlg, drained }] = links;
  const rows = Object.entries(FIGURES).map(([name, figure]) =>
    h("tr", h("th", { scope: "row" }, name), links.map((link) => h("td.figure", figure(link)))),
  );
  const button = (verb, act) => h("button", { onclick: () => act(cable) }, verb);
  return [
    title(cable.name, badge(state)),
    h("p", MEANINGS[state], srlg.length > 0 && ` Risk groups: ${srlg.join(", ")}.`),
    h("div.actions", drained ? button("Return to service", returnLink) : button("Drain", drainLink)),
    notice(),
    h("h3", "Each direction"),
    table(["", ...links.map((link) => `From ${network.switchName(link.src)}`)], 1, rows),
  ];
}

export function switchDetails({ chosen, network }) {
  const found = network.switches.get(chosen.id);
  if (!found) return [title("Switch"), empty("The controller knows no such switch.")];
  const { dpid, name, up, hosts } = found;
  const cables = [...network.cables.values()].filter(({ src, dst }) => [src, dst].includes(dpid));
  return [
    title(name, up ? badge("up") : badge("down", "out of touch")),
    h("p", "Datapath ID ", h("code", dpid)),
    h("h3", "Links"),
    cables.length ? listOf(cables.map(cableItem)) : empty("None has been found."),
    hostList(hosts, ({ port }) => `port ${port}`),
  ];
}

export function overview({ flows, network }) {
  const tiles = Object.entries(flows.states).map(([word, number]) => {
    const attributes = { class: !number && "none", onclick: () => showFlowsIn(word) };
    return h("button.tile", attributes, h("b", count(number)), badge(word));
  });
  const absent = [...network.switches.values()].filter((one) => !one.up);
  const troubles = [
    ...absent.map(({ dpid, name }) =>
      h("li", h("a", { href: address("switch", dpid) }, name), badge("down", "out of touch")),
    ),
    ...[...network.cables.values()].filter(({ state }) => state !== "up").map(cableItem),
  ];
  return [
    h("div.title", h("h2", "Overview")),
    h("p", "Choose a flow, a link or a switch to see more of it."),
    h("h3", "Flows"),
    h("div.tiles", tiles),
    h("h3", "Links and switches"),
    troubles.length ? listOf(troubles) : empty("None is out of service."),
    hostList(network.hosts, ({ dpid }) =>
      h("a", { href: address("switch", dpid) }, network.switchName(dpid)),
    ),
  ];
}

function cableItem({ id, name, state }) {
  return h("li", { key: id }, h("a", { href: address("link", id) }, name), badge(state));
}

function hostList(hosts, where) {
  const items = hosts.map((host) => {
    const others = host.addresses.filter((one) => one !== host.name).join(", ");
    return h("li", { key: host.mac }, h("span", host.name, " ", h("small", others)), where(host));
  });
  const none = empty("None yet. A host appears once it has sent a packet.");
  return [h("h3", "Hosts"), hosts.length ? listOf(items) : none];
}

function listOf(items) {
  const rest = items.length - MOST_LISTED;
  return h("ul.items", items.slice(0, MOST_LISTED), rest > 0 && h("li", `and ${count(rest)} more`));
}
