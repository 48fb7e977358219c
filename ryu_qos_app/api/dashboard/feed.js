// Keep the state fresh: read it each second, and at once when an event says that it has changed.

import * as api from "./api.js";
import { askForToken } from "./dialogs.js";
import { withEvents } from "./events.js";
import { record } from "./history.js";
import { state, update } from "./state.js";

export const PAGE_SIZE = 50;
const PERIOD_MS = 1000;
const LEAST_PAUSE_MS = 200;
const PAST_EVENTS = 1000;

let stale = false;
let wake = () => {};
let streaming = new AbortController();

export function startFeed() {
  // A browser allows six connections to one server, so a hidden tab gives up its stream.
  document.addEventListener("visibilitychange", () => {
    if (document.hidden) streaming.abort();
    else refresh();
  });
  keepReading();
  keepListening();
}

/** Read everything again, soon. */
export function refresh() {
  stale = true;
  wake();
}

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function keepReading() {
  for (;;) {
    stale = false;
    if (!document.hidden) await read().catch(noteFailure);
    // However many events come, the controller gets a rest between readings.
    await sleep(LEAST_PAUSE_MS);
    const woken = new Promise((resolve) => (wake = resolve));
    if (!stale) await Promise.race([woken, sleep(PERIOD_MS - LEAST_PAUSE_MS)]);
  }
}

async function read() {
  const cluster = await api.get("/cluster");
  update({ cluster });
  if (cluster.role === "standby") {
    update({ connection: "standby", trouble: await api.complaint() });
    return goToAny([cluster.leader].filter(Boolean));
  }
  const topology = await api.get("/topology");
  update({ network: state.network.updated(topology) });
  const [trouble] = await Promise.all([api.complaint(), readList(), readChosenFlow()]);
  record([state.flow, ...state.flows.flows].filter(Boolean), Date.now());
  update({ connection: "live", heardAt: Date.now(), trouble });
}

async function readList() {
  const { filter } = state;
  const flows = await api.get(`/flows?${new URLSearchParams({ ...filter, limit: PAGE_SIZE })}`);
  if (filter !== state.filter) return;
  if (filter.offset && filter.offset >= flows.total) {
    const lastPage = Math.max(Math.ceil(flows.total / PAGE_SIZE) - 1, 0);
    update({ filter: { ...filter, offset: lastPage * PAGE_SIZE } });
    return readList();
  }
  update({ flows });
}

async function readChosenFlow() {
  const { chosen } = state;
  if (chosen.kind !== "flow") return;
  try {
    const [flow, { events }] = await Promise.all([
      api.get(`/flows/${chosen.id}`),
      api.get(`/events/recent?flow=${chosen.id}&limit=20`),
    ]);
    if (chosen === state.chosen) update({ flow, flowEvents: events, flowMissing: false });
  } catch (error) {
    if (![404, 422].includes(error.status)) throw error;
    if (chosen === state.chosen) update({ flow: null, flowMissing: true });
  }
}

async function noteFailure(error) {
  if (error.status === 401) {
    update({ connection: "locked" });
    api.setToken(await askForToken(api.hasToken()));
    refresh();
  } else {
    update({ connection: "lost", trouble: error instanceof api.Refusal ? error.message : null });
    const { members, leader, role } = state.cluster;
    const others = members.filter((url) => role === "standby" || url !== leader);
    if (!(error instanceof api.Refusal)) await goToAny(others);
  }
}

/** Open this page on the first of these controllers that answers. A standby will send us on. */
async function goToAny(urls) {
  const others = urls.filter((url) => new URL(`${url}/`).href !== new URL(".", location).href);
  for (const url of others) {
    if (await api.isAlive(url)) return location.replace(`${url}/${location.hash}`);
  }
}

async function keepListening() {
  for (;;) {
    if (state.connection === "live" && !document.hidden) {
      // Whether a broken stream means a lost controller is for the next reading to say.
      await listen().catch(() => {});
      refresh();
      await sleep(PERIOD_MS);
    }
    await sleep(LEAST_PAUSE_MS / 2);
  }
}

/** Start afresh each time, because a controller that has restarted numbers its events anew. */
async function listen() {
  streaming = new AbortController();
  const { events } = await api.get(`/events/recent?limit=${PAST_EVENTS}`);
  update({ events: withEvents([], events) });
  for await (const batch of api.eventsAfter(events.at(-1)?.id ?? 0, streaming)) {
    update({ events: withEvents(state.events, batch) });
    refresh();
  }
}
