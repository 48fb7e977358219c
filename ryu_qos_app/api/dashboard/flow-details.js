// The chosen flow.

import { notice, removeFlow, traceFlow } from "./actions.js";
import { h } from "./dom.js";
import { eventItem } from "./events.js";
import { CHARTS, historyChart } from "./history.js";
import { amount, sentence } from "./measures.js";
import { badge, choices, empty, title } from "./parts.js";
import { pathsAndMargins } from "./paths.js";
import { update } from "./state.js";

export function flowDetails({ flow, flowMissing, flowEvents, chosen, chart, network }) {
  const why = flowMissing ? "There is no such flow." : "Loading…";
  if (!flow) return [title(`Flow ${chosen.id}`), empty(why)];
  const charts = choices(CHARTS, chart, (key) => update({ chart: key }));
  return [
    title(flow.name, badge(flow.state)),
    h("p", `${traffic(flow.request, network)}. ${sentence(flow.reason)}`),
    h(
      "div.actions",
      h("button", { onclick: () => traceFlow(flow) }, "Trace a packet"),
      h("button.danger", { onclick: () => removeFlow(flow) }, "Remove"),
    ),
    notice(),
    h("section", pathsAndMargins(flow, network)),
    h("section", h("h3", "Time in each state"), h("dl.times", timeInStates(flow))),
    h(
      "div.heading",
      h("h3", "History"),
      h("div.choices.small", { role: "group", "aria-label": "Chart" }, charts),
    ),
    historyChart(flow, chart),
    h("ol.events", flowEvents.map((event) => eventItem(event)).reverse()),
  ];
}

function timeInStates({ time_in_state_s: seconds }) {
  const total = Object.values(seconds).reduce((sum, one) => sum + one, 0);
  return Object.entries(seconds)
    .filter(([, spent]) => spent > 0)
    .map(([state, spent]) => [
      h("dt", state),
      h("dd", `${amount(spent, " s")} (${amount((100 * spent) / total, "%")})`),
    ]);
}

function traffic(request, network) {
  const { match = {}, bandwidth_mbps, protection } = request;
  const [src, dst] = ["src", "dst"].map((end) => {
    const port = match[`${end}_port`];
    return network.hostName(request[end]) + (port ? ` port ${port}` : "");
  });
  const what = match.proto?.toUpperCase() ?? "All traffic";
  const marked = match.dscp == null ? "" : ` with DSCP ${match.dscp}`;
  return [
    `${what}${marked} from ${src} to ${dst}${request.bidirectional ? " and back" : ""}`,
    protection !== "none" && `${protection} protection`,
    bandwidth_mbps && `${bandwidth_mbps} Mbit/s reserved`,
  ].filter(Boolean).join("; ");
}
