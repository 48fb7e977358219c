"""A flow leaves a link on suspicion, parts from a crowd, and comes back."""

import pytest

from tests.control.scenes import (
    DST,
    SRC,
    A,
    B,
    C,
    cable,
    routing,
    three_ways,
    watch,
    ways,
)
from tests.dataplane.fabric import Fabric
from tests.simulator.stage import Stage


def suspect(stage, hop, delay_ms):
    stage.measure(hop, feared_delay_ms=delay_ms)


def test_a_flow_takes_its_backup_on_suspicion_and_returns_when_that_passes():
    stage = three_ways()
    flow, seen = stage.add_flow(*stage.fabric.hosts, max_delay_ms=40), watch(stage, dst_port=5004)
    suspect(stage, cable(stage, SRC, A), 70)
    assert (stage.run(0.05), seen[-1], flow.status.state) == (stage, B, "unprotected")
    suspect(stage, cable(stage, SRC, A), None)
    assert (stage.run(2), seen[-1], flow.status.state) == (stage, A, "protected")
    assert stage.kinds("flow.") == ["flow.added", "flow.failover", "flow.protected"]
    assert None not in seen


def test_a_flow_is_not_protected_while_one_direction_cannot_leave_its_backup():
    stage = three_ways()
    flow = stage.add_flow(*stage.fabric.hosts, max_delay_ms=40)
    suspect(stage, cable(stage, SRC, A), 70)
    stage.run(0.1).world.refusing.add(SRC)
    suspect(stage, cable(stage, SRC, A), None)
    assert stage.run(1).send(*stage.fabric.hosts, dst_port=5004).hops[0].dst.dpid == B
    assert flow.status.state == "unprotected"


def test_a_suspicion_that_lasts_is_followed_by_a_search():
    stage = three_ways()
    flow = stage.add_flow(*stage.fabric.hosts, max_delay_ms=40)
    suspect(stage, cable(stage, SRC, A), 70)
    assert (ways(flow), stage.run(1), ways(flow)) == ([A, B], stage, [B, C])


def test_an_lsp_turns_for_its_tightest_bound_and_no_other_lsp_does():
    stage = three_ways()
    for port, bound_ms, priority in ((1, 40, 3), (2, 100, 3), (3, 100, 4)):
        stage.add_flow(*stage.fabric.hosts, port, max_delay_ms=bound_ms, priority=priority)
    suspect(stage, cable(stage, SRC, A), 70)
    walks = [stage.run(0.05).send(*stage.fabric.hosts, dst_port=port) for port in (1, 2, 3)]
    assert [walk.hops[0].dst.dpid for walk in walks] == [B, B, A]


def test_a_flow_does_not_say_that_it_has_turned_until_the_switches_confirm_it():
    stage = three_ways()
    flow = stage.add_flow(*stage.fabric.hosts, max_delay_ms=40)
    stage.world.refusing.add(DST)
    stage.world.delay_ms[cable(stage, SRC, A)] = 70
    assert stage.run(1).send(*stage.fabric.hosts, dst_port=5004).hops[0].dst.dpid == B
    assert flow.status.state == "degraded"


def test_probes_are_aimed_at_the_links_and_the_queue_that_flows_use():
    stage = three_ways()
    flow = stage.add_flow(*stage.fabric.hosts, max_loss_pct=1, bidirectional=False)
    active, backup = routing(flow).paths
    expected = {hop: ({2}, hop in active, 1) for hop in active + backup}
    assert stage.run(0.1).network.watched == expected
    stage.do("remove", "flow", flow.id)
    assert stage.run(0.1).network.watched == {}


@pytest.mark.parametrize("mbps", [None, 1])
def test_until_its_switches_are_read_an_lsp_gets_fast_probes_only_to_measure_its_queue(mbps):
    stage = three_ways()
    stage.add_flow(*stage.fabric.hosts, bandwidth_mbps=mbps)
    watched = stage.run(0.1).network.watched
    stage.stalled.add(DST)
    stage.restart()
    assert stage.run(1).network.watched == ({} if mbps else watched)
    stage.stalled.clear()
    assert stage.run(3).network.watched == watched != {}


def spoil_and_heal(stage):
    stage.world.delay_ms[cable(stage, SRC, A)] = 70
    stage.run(2).world.delay_ms[cable(stage, SRC, A)] = 1


@pytest.mark.parametrize("revert", [True, False])
def test_a_flow_comes_back_with_no_loss_unless_it_asked_not_to(revert):
    stage = three_ways()
    flow = stage.add_flow(*stage.fabric.hosts, max_delay_ms=40, revert=revert)
    seen = watch(stage, dst_port=5004)
    spoil_and_heal(stage)
    assert (stage.run(14), ways(flow)) == (stage, [B, C])
    assert (stage.run(2), ways(flow)) == (stage, [A, B] if revert else [B, C])
    assert None not in seen


def test_the_wait_doubles_for_a_link_that_lets_a_flow_down_again():
    stage = three_ways()
    flow, waits = stage.add_flow(*stage.fabric.hosts, max_delay_ms=40), []
    for _ in range(3):
        spoil_and_heal(stage)
        waits.append(round(stage.seconds_until(lambda: ways(flow)[0] == A, 100)))
    assert waits == [15, 30, 60]


def test_a_flow_that_was_admitted_during_an_outage_takes_the_link_that_returns():
    stage = three_ways()
    stage.set_carrier(cable(stage, SRC, A), False)
    flow = stage.run(1).add_flow(*stage.fabric.hosts)
    stage.set_carrier(cable(stage, SRC, A), True)
    assert (ways(flow), stage.run(17), ways(flow)) == ([B, C], stage, [A, B])


def test_a_flow_does_not_move_for_a_gain_that_noise_could_explain():
    stage = three_ways()
    stage.world.delay_ms.update(dict.fromkeys(stage.fabric.cables, 5.0))
    flow = stage.run(1).add_flow(*stage.fabric.hosts)
    first = cable(stage, SRC, ways(flow)[0])
    stage.set_carrier(first, False)
    stage.run(1).world.delay_ms[first] = 4.5
    stage.set_carrier(first, True)
    assert stage.run(60).kinds("flow.rerouted") == ["flow.rerouted"]


@pytest.mark.parametrize(("resolution_ms", "way"), [(0.01, A), (1.0, B)])
def test_a_gain_must_be_greater_where_delays_are_known_roughly(resolution_ms, way):
    stage = three_ways()
    stage.resolution_ms = resolution_ms
    stage.world.delay_ms[cable(stage, SRC, A)] = 3.5
    stage.set_carrier(cable(stage, SRC, A), False)
    flow = stage.run(1).add_flow(*stage.fabric.hosts, protection="none")
    stage.set_carrier(cable(stage, SRC, A), True)
    assert (stage.run(17), ways(flow)) == (stage, [way])


def sending(stage, mbps, count, **fields):
    flows = []
    for port in range(1, count + 1):
        flows.append(stage.add_flow(*stage.fabric.hosts, port, max_delay_ms=25, **fields))
    stage.offered_mbps.update(dict.fromkeys(range(1, count + 1), mbps))
    return flows


@pytest.mark.parametrize("claimed_mbps", [4, 10_000])
def test_crowded_flows_part_one_at_a_time_and_stay_apart(claimed_mbps):
    stage = three_ways(capacity_mbps=claimed_mbps)
    stage.real_mbps = 4
    flows = sending(stage, 2.9, 2)
    stage.seconds_until(lambda: ways(flows[0])[0] != ways(flows[1])[0], 3)
    assert stage.run(300).kinds("flow.").count("flow.rerouted") <= 3
    assert {ways(flow)[0] for flow in flows} == {A, B}
    assert [flow.status.state for flow in flows] == ["protected"] * 2


def test_with_no_room_crowded_flows_say_so_and_do_not_chase_each_other():
    stage = three_ways(capacity_mbps=4)
    stage.real_mbps = 4
    flows = sending(stage, 2.9, 4)
    settled = stage.run(20).events.last_id
    assert stage.run(100).kinds("flow.", settled) == []
    assert sorted(flow.status.state == "degraded" for flow in flows) == [0, 0, 1, 1]
    assert {ways(flow)[0] for flow in flows} == {A, B, C}


def test_a_new_flow_avoids_a_link_that_has_no_room_for_another_like_those_on_it():
    stage = three_ways(capacity_mbps=4)
    sending(stage, 2.9, 1)
    assert ways(stage.run(5).add_flow(*stage.fabric.hosts, 9))[0] == B


def ladder():
    ends = [(1, 2), (2, 3), (3, 6), (1, 4), (4, 5), (5, 6), (2, 4), (3, 5)]
    stage = Stage(Fabric(range(1, 7), ends, [1, 6]))
    stage.world.delay_ms.update(zip(stage.fabric.cables, [8, 8, 8, 9, 9, 9, 5, 5]))
    return stage.run(3)


def test_after_each_cut_packets_take_the_rungs_with_no_controller():
    stage = ladder()
    flow, delays = stage.add_flow(*stage.fabric.hosts, max_delay_ms=40), []
    for hop in stage.fabric.cables[:3]:
        stage.world.cut = {hop}
        delays.append(stage.world.delay(stage.send(*stage.fabric.hosts, dst_port=5004).hops))
    assert delays == [27, 31, 30]
    assert (
        stage.control.metrics.proved[2].failover_delay_ms(flow.binding.lsp.intent.footprint) == 31
    )


def test_bounded_failover_reserves_the_detours_or_refuses_with_a_bound_that_works():
    stage = ladder()
    fields = {"bounded_failover": True, "bandwidth_mbps": 2, "max_delay_ms": 28}
    refusal = stage.add_flow(*stage.fabric.hosts, **fields)
    flow = stage.add_flow(*stage.fabric.hosts, **{**fields, **refusal.extra["would_work"]})
    assert flow.status.state == "protected" and flow.binding.request.max_delay_ms < 40
    assert all(
        stage.control.reservations.reserved_mbps(rung) >= 2 for rung in stage.fabric.cables[6:]
    )


def test_a_detour_that_fails_is_replaced():
    stage = ladder()
    flow = stage.add_flow(*stage.fabric.hosts)
    stage.world.silent.add(stage.fabric.cables[7])
    stage.run(2).world.cut.add(stage.fabric.cables[2])
    assert flow.status.state == "protected"
    assert stage.send(*stage.fabric.hosts, dst_port=5004).arrived_at


def test_a_flow_that_is_told_to_revert_after_all_does_so():
    stage = three_ways()
    flow = stage.add_flow(*stage.fabric.hosts, max_delay_ms=40, revert=False)
    spoil_and_heal(stage)
    stage.run(20).do("change", "flow", flow.id, revert=True)
    assert ways(stage.run(1) and flow) == [A, B]


def test_a_flow_that_cannot_be_relabelled_is_down_once_its_old_lsp_has_gone():
    stage = three_ways()
    stays, parts = (stage.add_flow(*stage.fabric.hosts, port) for port in (1, 2))

    def refuse_the_new_label(*_):
        if parts.binding.lsp is not stays.binding.lsp:
            stage.world.refusing.add(SRC)

    stage.after_step = refuse_the_new_label
    stage.do("change", "flow", parts.id, priority=5)
    assert "stays on paths that it was to give up" in (stage.run(1) and parts).status.reason
    stage.do("remove", "flow", stays.id)
    assert (stage.run(0.2) and parts).status.state == "down"


def test_a_priority_that_is_changed_back_during_the_split_stays_on_its_lsp():
    stage = three_ways()
    flow = stage.add_flow(*stage.fabric.hosts)
    lsp = flow.binding.lsp
    stage.stalled.add(SRC)
    for priority in 1, 3:
        stage.do("change", "flow", flow.id, priority=priority)
        stage.run(0.1)
    stage.stalled.clear()
    assert list(stage.run(3).control.lsps) == [lsp] and flow.binding.lsp is lsp
