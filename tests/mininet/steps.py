"""Steps that the controller's tests and benchmarks share."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from ryu_qos_app.api.client import ApiError
from ryu_qos_app.lab import wait_for


def add_flow(lab, src="h1", dst="h2", port=None, **fields):
    match = {"match": {"proto": "udp", "dst_port": port}} if port else {}
    return lab.api.post("/flows", {"src": src, "dst": dst, **match, **fields})


def attempt(call, *arguments, **fields):
    """What the call returns, or the `ApiError` that it raises."""
    try:
        return call(*arguments, **fields)
    except ApiError as error:
        return error


def in_parallel(call, items, clients=16):
    with ThreadPoolExecutor(clients) as pool:
        return list(pool.map(call, items))


def current(lab, flow):
    return lab.api.get(f"/flows/{flow['id']}")


def await_flow(lab, flow, state, *, avoiding=(), timeout_s=15):
    """The flow, once it is in `state` and neither path uses a link of `avoiding`."""
    avoided = cables(lab, avoiding)

    def arrived():
        now = current(lab, flow)
        return now if now["state"] == state and not avoided & cables_of(lab, now) else None

    return wait_for(arrived, f"the flow to be {state}", timeout_s)


def cables(lab, links):
    return {lab.hop(link).link for link in links}


def cables_of(lab, flow):
    paths = filter(None, (flow["active"], flow["backup"]))
    return cables(lab, (link for path in paths for link in path["links"]))


def names(lab, path):
    return [lab.switch_name(dpid) for dpid in path["switches"]]


def reading(lab, link):
    """What the API says of one direction of a link."""
    hop = lab.hop(link)
    ends = (lab.dpid(hop.src), hop.src_port)
    return next(one for one in links(lab) if (one["src"], one["src_port"]) == ends)


def links(lab):
    return lab.api.get("/topology")["links"]


def await_links(lab, state="up", timeout_s=45):
    """Until every link of the lab is measured and in `state`; a flapping one is held a while."""
    lab.wait_until_measured()
    wait_for(lambda: all(one["state"] == state for one in links(lab)), "the links", timeout_s)


def await_estimates(lab, within_ms):
    """Until every link is in service, with an estimate this close to its delay."""

    def close(link):
        off_ms = abs((link["delay_ms"] or math.inf) - lab.impairment(link).delay_ms)
        return link["state"] == "up" and off_ms < within_ms

    wait_for(lambda: all(map(close, links(lab))), "close estimates", 60)


def mark(lab):
    """The id of the latest event."""
    return lab.api.get("/events/recent?limit=1")["events"][-1]["id"]


def events(lab, kind, after=0):
    recent = lab.api.get("/events/recent?limit=10000")["events"]
    return [one for one in recent if one["id"] > after and one["kind"].startswith(kind)]


def remove_all(lab):
    lab.api.delete("/plans")
    flows = lab.api.get("/flows")["flows"]
    in_parallel(lambda flow: lab.api.delete(f"/flows/{flow['id']}"), flows, clients=8)


@contextmanager
def frozen(lab):
    lab.controller.freeze()
    try:
        yield
    finally:
        lab.controller.thaw()


def flowing(lab, src="h1", dst="h2", **options):
    """A UDP stream whose packets are arriving. ARP goes first, so that none waits for it."""
    assert lab.ping(src, dst)
    stream = lab.stream(src, dst, **{"rate_pps": 500, **options})
    stream.wait_until_flowing()
    return stream


def links_taken(lab, src="h1", dst="h2", port=5004, src_port=0):
    """The hops that a few packets cross, each of which must arrive once."""
    with lab.capture(port=port) as capture:
        packets = lab.stream(src, dst, port=port, src_port=src_port, count=20).wait()
    assert (packets.lost, packets.duplicates) == (0, 0)
    return set(capture.stop())


def python_on(lab, host, program, *arguments, **options):
    """Start a Python program on a host; `wire` is a raw socket on its interface."""
    opening = (
        "import socket, sys, time\n"
        "wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))\n"
        f"wire.bind(({lab.host(host).defaultIntf().name!r}, 0))\n"
    )
    return lab.popen(host, [sys.executable, "-uc", opening + program, *arguments], **options)


def mac(lab, host):
    return bytes.fromhex(lab.host(host).MAC().replace(":", ""))
