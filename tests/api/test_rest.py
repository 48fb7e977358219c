"""What the REST API of the real controller does."""

import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
from openapi_spec_validator import validate

from ryu_qos_app.api.views import View
from ryu_qos_app.network.elements import dpid_text, hop_fields
from tests.control.scenes import three_ways
from tests.dataplane import packets
from tests.runtime.process import wait_for
from tests.runtime.testbed import DPIDS, FLOW, S1, S2, S3, S4, S5, ends, udp, via

DEMAND = {"src": "h1", "dst": "h2", "mbps": 25}


def together(calls):
    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(lambda call: call[0](*call[1:]), calls))


def test_the_openapi_document_is_valid(bed):
    validate(bed.call("GET", "/openapi.json"))


def test_the_map_gives_each_switch_a_spot_of_its_own(bed):
    found = bed.call("GET", "topology/map")
    spots = {one["dpid"]: (one["x"], one["y"]) for one in found["switches"]}
    assert list(spots) == [one["dpid"] for one in bed.call("GET", "topology")["switches"]]
    assert len(set(spots.values())) == 6 and found["squeeze"] is None


def test_the_topology_is_exactly_the_real_one(bed):
    found = bed.call("GET", "topology")
    assert [one["dpid"] for one in found["switches"]] == sorted(map(dpid_text, DPIDS))
    assert {(one["ip"], int(one["dpid"], 16), one["port"]) for one in found["hosts"]} == {
        (host.ip, *host.port) for host in bed.fabric.hosts
    }
    real = sorted(way for hop in bed.fabric.cables for way in (hop, hop.back))
    for link, hop in zip(found["links"], real):
        assert hop_fields(hop).items() <= link.items()
        assert link["delay_ms"] >= 0 and link["jitter_ms"] >= 0
        assert (link["loss_pct"], link["capacity_mbps"]) == (0, 10)


def test_a_flow_carries_packets_from_its_201_until_its_204(bed):
    answer = bed.request("POST", "flows", udp(5004, name="voice", bandwidth_mbps=2))
    flow = answer.body
    assert bed.way(bed.h1, bed.h2) == flow["active"]["links"]
    assert bed.queue(bed.h1, bed.h2) == bed.queue(bed.h2, bed.h1, src_port=5004) == 1
    assert (answer.status, flow["state"], flow["optimal"]) == (201, "protected", True)
    assert {via(flow["active"]), via(flow["backup"])} == {S2, S3}
    assert list(bed.reserved().values()) == [2] * 8
    for path in (answer.headers["Location"], "flows/voice"):
        assert bed.call("GET", path)["id"] == flow["id"]
    trace = bed.call("POST", "flows/voice/trace")
    assert (trace["arrived"], trace["path"]) == (True, "active")

    assert bed.request("DELETE", "flows/voice").status == 204
    assert bed.queue(bed.h1, bed.h2) == 0
    for method in ("GET", "PATCH", "DELETE"):
        assert bed.request(method, "flows/voice", {}).refusal == (404, "not-found")


def test_flows_are_found_by_link_by_states_and_by_either_name_of_a_host(bed):
    bed.add(udp(1, name="pair", avoid=["s4"]))  # or a detour would take it, whenever it is quicker
    bed.add(udp(2, name="spur", dst=bed.h3.ip, protection="none"))
    port = bed.cable(S2, S5).src.number
    for query, names in {
        "link=S2--s1": ["pair", "spur"],
        f"link={dpid_text(S2)}:{port}--s5&state=protected": ["pair"],
        "link=s5--s6": ["spur"],
        "link=s1--s4": [],
        "switch=s3": ["pair"],
        "state=unprotected,down": ["spur"],
        "search=H3": ["spur"],
        f"search={bed.h2.ip}": ["pair"],
    }.items():
        answer = bed.call("GET", f"flows?{query}")
        assert ([one["name"] for one in answer["flows"]], answer["total"]) == (names, len(names))
    for query in "link=s1--s6", "link=s2:99--s5", "link=s1", "state=down,up":
        assert bed.request("GET", f"flows?{query}").refusal == (422, "invalid")


def test_a_preview_installs_and_reserves_nothing(bed):
    paths = bed.call("POST", "paths", {**FLOW, "protection": "srlg", "bandwidth_mbps": 5})
    assert (via(paths["active"]), via(paths["backup"])) == (S2, S4)
    assert (bed.flows(), bed.reserved(), bed.queue(bed.h1, bed.h2)) == ([], {}, 0)


def test_a_preview_names_the_flows_that_would_be_displaced(bed):
    asked = {"protection": "none", "bandwidth_mbps": 8, "via": [dpid_text(S2)]}
    low = bed.add(name="bulk", priority=1, **asked)
    higher = {**FLOW, **asked, "name": "urgent", "match": {"proto": "tcp"}}
    (displaced,) = bed.call("POST", "paths", higher)["displaces"]
    assert (displaced["id"], displaced["name"], displaced["priority"]) == (low["id"], "bulk", 1)
    assert low["active"]["links"][0] in displaced["links"]
    assert bed.call("POST", "paths", {**higher, "bandwidth_mbps": 2})["displaces"] == []
    bed.add(higher)
    assert "displaced by flow 'urgent'" in bed.call("GET", "flows/bulk")["reason"]
    assert not bed.call("POST", "flows/bulk/trace")["arrived"]


def test_a_flow_that_goes_as_best_effort_is_traced_that_way(bed):
    for port, priority in (1, 1), (2, 6):
        asked = {"dst": "h3", "protection": "none", "bandwidth_mbps": 8, "priority": priority}
        bed.add(udp(port, name=f"f{port}", **asked))
    trace = bed.call("POST", "flows/f1/trace")
    assert (trace["arrived"], trace["path"], len(trace["switches"])) == (True, "best-effort", 4)


def test_a_silent_ipv6_host_is_looked_for(bed):
    flow = bed.add(src=bed.h1.ipv6, dst=bed.h2.ipv6.upper(), match={"proto": "icmp"})
    assert bed.way(bed.h1, bed.h2, ipv6=True, proto=58) == flow["active"]["links"]
    assert bed.queue(bed.h1, bed.h2, ipv6=True, proto=58) == 2


def test_two_hosts_on_one_switch_get_a_flow(bed):
    flow = bed.add(dst="h4", bandwidth_mbps=1, max_delay_ms=0.001)
    assert (flow["active"]["switches"], flow["state"]) == ([dpid_text(S1)], "protected")
    assert bed.way(bed.h1, bed.h4) == []


@pytest.mark.parametrize("name", ["a/b", "50%", "a b?c#d", "ü’<script>", "x/trace", "a//b", "a/"])
def test_any_accepted_name_can_be_used_in_a_path(bed, name):
    flow = bed.add(name=name)
    assert bed.call("GET", f"flows/{quote(name, safe='')}")["id"] == flow["id"]


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"max_hops": 1}, "infeasible", "the closest needs 2 hops"),
        ({"dst": "h3"}, "infeasible", "s5"),
        ({"bandwidth_mbps": 11}, "no-capacity", "the most is 10 Mbit/s"),
        ({"dst": "h3", "max_hops": 2, "bandwidth_mbps": 11}, "infeasible", "3 hops"),
    ],
)
def test_a_refusal_says_why_and_its_advice_works(bed, fields, code, words):
    answer = bed.request("POST", "flows", {**FLOW, **fields})
    assert answer.refusal == (409, code)
    assert words in answer.body["detail"]
    assert not bed.flows()
    bed.add({**FLOW, **fields, **answer.body["would_work"]})


def test_an_unknown_host_is_refused(bed):
    for host in ("nobody", "10.9.9.9"):
        answer = bed.request("POST", "flows", {**FLOW, "dst": host})
        assert answer.refusal == (409, "unknown-host")
        assert host in answer.body["detail"]


def test_patch_changes_a_flow_with_no_loss_or_leaves_it_as_it_was(bed):
    path = f"flows/{bed.add(udp(5004, bandwidth_mbps=6))['id']}"
    bed.add(udp(1, name="other"))
    with bed.losing_nothing():
        assert bed.call("PATCH", path, {"bandwidth_mbps": 10})["request"]["bandwidth_mbps"] == 10
        assert via(bed.call("PATCH", path, {"protection": "srlg"})["backup"]) == S4
        before = bed.call("PATCH", path, {"name": "voice"})["request"], bed.reserved()
        for changes, code in [
            ({"bandwidth_mbps": 11}, "no-capacity"),
            ({"max_hops": 1}, "infeasible"),
            ({"name": "other"}, "conflict"),
            ({"match": {"dst_port": 1}}, "conflict"),
        ]:
            assert bed.request("PATCH", "flows/voice", changes).refusal == (409, code)
        assert (bed.call("GET", path)["request"], bed.reserved()) == before
        bed.call("PATCH", path, {"bandwidth_mbps": None, "match": {"dst_port": None}})
    assert not bed.reserved()


def test_of_equal_requests_at_once_one_is_admitted(bed):
    answers = together([(bed.request, "POST", "flows", {**FLOW, "bandwidth_mbps": 1})] * 8)
    assert sorted(answer.refusal for answer in answers) == [(201, None)] + [(409, "conflict")] * 7
    assert set(bed.reserved().values()) == {1}


def test_requests_at_once_fill_the_links_and_never_overbook(bed):
    requests = [udp(port, bandwidth_mbps=2.5, protection="none") for port in range(1, 17)]
    answers = together([(bed.request, "POST", "flows", request) for request in requests])
    assert sorted(one.refusal for one in answers) == [(201, None)] * 12 + [(409, "no-capacity")] * 4
    assert list(bed.reserved().values()) == [10] * 12


def test_changes_and_removals_at_once_leave_nothing_behind(bed):
    calls = []
    for port in range(1, 5):
        path = f"flows/{bed.add(udp(port))['id']}"
        calls += [(bed.request, "PATCH", path, {"bandwidth_mbps": 2, "protection": "srlg"})]
        calls += [(bed.request, "DELETE", path), (bed.request, "PATCH", path, {"dst": "h4"})]
        calls += [(bed.request, "DELETE", path)]
    statuses = [answer.status for answer in together(calls)]
    assert statuses.count(204) == 4 and set(statuses) <= {200, 204, 404}
    assert not bed.flows()


def test_flows_can_be_filtered_and_paged(bed):
    for port, protection in enumerate(["link", "none", "link", "link"], 1):
        bed.add(udp(port, name=f"Cam {port % 2}.{port}", protection=protection))

    def names(query):
        return [flow["name"] for flow in bed.call("GET", f"flows?{query}")["flows"]]

    assert names("state=unprotected") == ["Cam 0.2"]
    assert names("search=cam+1") == ["Cam 1.1", "Cam 1.3"]
    assert names("state=protected&offset=1&limit=1") == ["Cam 1.3"]
    for query in ("state=fine", "limit=-1", "offset=1.5", "limit=" + "9" * 5000):
        assert bed.request("GET", f"flows?{query}").refusal == (422, "invalid")


def test_a_flow_shows_its_detours_and_its_history(bed):
    flow = bed.add(name="a/b", max_delay_ms=5000)
    (first, _), detours = flow["active"]["links"], bed.call("GET", "flows/a/b")["detours"]
    assert [one["cut"] for one in detours] == flow["active"]["links"]
    assert [first in one["links"] for one in detours] == [False, True]
    with bed.cut((S1, S2)):
        bed.wait_for_flow(flow, "protected", S3, S4)
        past = bed.call("GET", "flows/a/b/history")
    assert past["moves"][0]["reason"] == "link s1–s2 went down"
    assert past["moves"][-1]["kind"] == "rerouted"
    assert past["start"] == pytest.approx(flow["created"], abs=5)
    for seconds in "0", "901", "1.5":
        assert bed.request("GET", f"flows/a/b/history?seconds={seconds}").refusal[0] == 422
    assert bed.request("GET", "flows/nobody/history").refusal == (404, "not-found")


def test_draining_moves_flows_with_no_loss_and_lists_those_with_no_other_way(bed):
    flow, stuck = bed.add(), bed.add(dst="h3", protection="none")
    link, bridge = ends(bed.cable(S1, S2)), {"src": "s5", "dst": "s6"}
    with bed.losing_nothing():
        assert bed.call("POST", "links/drain", link)["drained"]
        bed.wait_for_flow(flow, "protected", S3, S4)
        bed.wait_for_flow(stuck, "unprotected", S3)
    assert bed.call("POST", "links/drain", link)["flows"] == []
    assert not bed.call("POST", "links/return", link)["drained"]
    assert bed.call("POST", "links/return", bridge)["flows"] == [stuck["id"]]
    assert bed.request("POST", "links/drain", {"src": "s1"}).refusal == (422, "invalid")
    assert bed.request("POST", "links/drain", {**bridge, "dst": "s1"}).refusal == (404, "not-found")


def test_a_plan_splits_a_demand_and_reserves_beside_flows(bed):
    bed.add(udp(1, bandwidth_mbps=4, protection="none"))
    answer = bed.request("POST", "plans", {"name": "bulk", "demands": [{**DEMAND, "mbps": 40}]})
    plan = answer.body
    assert (answer.status, plan["state"], plan["total_mbps"]) == (201, "active", 26)
    ways = {json.dumps(bed.way(bed.h1, bed.h2, src_port=port)) for port in range(1, 60)}
    assert ways == {json.dumps(route["links"]) for route in plan["demands"][0]["routes"]}
    assert len(ways) == 3 and max(bed.reserved().values()) == 10
    assert bed.call("GET", "plans")["plans"] == [bed.call("GET", answer.headers["Location"])]

    assert bed.request("POST", "flows", udp(2, bandwidth_mbps=1)).refusal == (409, "no-capacity")
    assert bed.request("POST", "plans", {"demands": [DEMAND]}).refusal == (409, "conflict")
    starved = {"demands": [{**DEMAND, "src": "h4"}]}
    assert bed.request("POST", "plans", starved).refusal == (409, "infeasible")
    assert bed.request("DELETE", "plans/bulk").status == 204
    assert bed.request("GET", "plans/bulk").refusal == (404, "not-found")
    assert (set(bed.reserved().values()), bed.queue(bed.h1, bed.h2)) == ({4}, 0)


def test_removing_all_plans_twice_at_once_succeeds(bed):
    for src in ("h1", "h4", "h3"):
        bed.call("POST", "plans", {"demands": [{**DEMAND, "src": src, "mbps": 1}]})
    assert [one.status for one in together([(bed.request, "DELETE", "plans")] * 2)] == [204, 204]
    assert bed.call("GET", "plans")["plans"] == []


def test_the_event_stream_resumes_after_an_id_and_then_follows(bed):
    flow = bed.add(name="told")
    (added,) = bed.events("flow.added")
    connection = bed.controller.connection()
    connection.request("GET", "/api/v1/events", headers={"Last-Event-ID": str(added["id"] - 1)})
    with connection.getresponse() as response:
        assert response.headers.get_content_type() == "text/event-stream"
        events = (json.loads(line[5:]) for line in response if line.startswith(b"data:"))
        assert next(events) == added
        bed.call("DELETE", "flows/told")
        assert next(one for one in events if one["kind"] == "flow.removed")["subject"] == "told"
    connection.close()
    recent = bed.call("GET", f"events/recent?flow={flow['id']}")["events"]
    assert [one["kind"] for one in recent] == ["flow.added", "flow.removed"]


def test_a_broadcast_reaches_every_other_host_once(bed):
    frame, heard = packets.arp(bed.h1.mac, bed.h1.ip, "10.0.0.77"), []
    bed.switches.on_delivery = lambda host, data: data == frame and heard.append(host.name)
    bed.switches.send(bed.h1, frame)
    wait_for(lambda: len(heard) >= 3, "the broadcast")
    bed.add()  # a round trip to the switches, behind any further copy
    assert sorted(heard) == ["h2", "h3", "h4"]


def test_a_batch_answers_each_request_in_order(bed):
    requests = [udp(1, name="batch"), udp(1), {"src": "h1"}, 7, udp(2, max_hops=1), udp(3)]
    results = bed.call("POST", "flows/batch", {"flows": requests})["results"]
    assert [one["status"] for one in results] == [201, 409, 422, 422, 409, 201]
    assert [one["code"] for one in results[1:5]] == ["conflict", "invalid", "invalid", "infeasible"]
    assert results[1]["other_flow"] == bed.call("GET", "flows/batch")["id"]
    assert (results[2]["detail"], results[4]["would_work"]) == ("dst: required", {"max_hops": 2})
    assert bed.way(bed.h1, bed.h2, dst_port=3) == results[5]["flow"]["active"]["links"]


def test_a_batch_has_room_for_10_000_long_requests_and_no_more(bed):
    wrong = {"src": "x" * 200, "dst": "y" * 200, "name": 1}
    bed.controller.check_answer, check = lambda *_: None, bed.controller.check_answer
    try:
        results = bed.call("POST", "flows/batch", {"flows": [wrong] * 10_000})["results"]
    finally:
        bed.controller.check_answer = check
    assert [one["status"] for one in results] == [422] * 10_000
    answer = bed.request("POST", "flows/batch", {"flows": [udp(1)] * 10_001})
    assert (answer.status, bed.call("GET", "flows")["total"]) == (422, 0)
    assert "10000" in answer.body["detail"]


def test_srlg_protection_says_so_when_no_link_has_a_risk_group(bed):
    stage = three_ways()
    reasons = [
        View(stage.control).flow(stage.add_flow(*stage.fabric.hosts, port, protection=one))[
            "reason"
        ]
        for port, one in ((1, "link"), (2, "srlg"))
    ]
    reasons.append(bed.call("POST", "paths", udp(1, protection="srlg"))["reason"])
    assert ["no link has a risk group" in one for one in reasons] == [False, True, False]


def test_after_all_that_the_switches_hold_what_they_began_with_and_refused_nothing(bed):
    for port in range(1, 16):
        bed.add(udp(port, bandwidth_mbps=0.1, protection=["none", "link", "srlg"][port % 3]))
    for flow in bed.flows():
        bed.call("DELETE", f"flows/{flow['id']}")
    bed.wait_for_baseline()
    assert not any(switch.errors for switch in bed.fabric.switches.values())


def test_the_log_names_the_caller_and_the_fields_of_each_change(bed):
    def logged():
        lines = (line.partition("INFO    127.0.0.1 ")[2] for line in bed.controller.log)
        return [line.rstrip() for line in lines if "noted" in line]

    flow = bed.add({"name": "noted", "src": "h1", "dst": "h2"})
    bed.call("POST", "paths", udp(1, name="noted too"))
    bed.call("GET", "flows/noted")
    bed.request("PATCH", "flows/noted", {"max_hops": 9}, {"X-Forwarded-For": "192.0.2.7"})
    bed.request("PATCH", "flows/noted", {"name": "a\nb", "via": ["x"] * 100_000})
    bed.call("DELETE", "flows/noted")
    wait_for(lambda: any("DELETE" in line for line in logged()), "the log")
    assert logged() == [
        "POST /api/v1/flows {'dst': 'h2', 'name': 'noted', 'src': 'h1'}: "
        f"201 /api/v1/flows/{flow['id']}",
        "for '192.0.2.7' PATCH /api/v1/flows/noted {'max_hops': 9}: 200",
        "PATCH /api/v1/flows/noted {'name': 'a\\nb', 'via': [" + "'x', " * 10 + "...]}: 422",
        "DELETE /api/v1/flows/noted: 204",
    ]


def test_flows_are_removed_together_with_a_result_for_each(bed):
    first, second = (
        bed.call("POST", "flows", {"src": "h1", "dst": "h2", "match": {"dscp": n}}) for n in (1, 2)
    )
    keys = [first["id"], "nobody", second["name"]]
    strict = json.dumps({"flows": keys, "all_or_none": True}).encode()
    assert bed.request("POST", "flows/remove", strict).status == 404
    results = bed.call("POST", "flows/remove", {"flows": keys})["results"]
    assert [(one["status"], one.get("id")) for one in results] == [
        (204, first["id"]),
        (404, None),
        (204, second["id"]),
    ]
    assert not {first["id"], second["id"]} & {
        one["id"] for one in bed.call("GET", "flows")["flows"]
    }
