"""Telling a cable from an ordinary switch, and finding the ports that share one."""

import pytest

from ryu_qos_app.network import probe
from ryu_qos_app.network.elements import Hop, Port
from ryu_qos_app.network.segments import SegmentRole

from .simulation import HOST_PORT, Simulation, Wire, report

P1, P2, P3 = (Port(dpid, HOST_PORT) for dpid in (1, 2, 3))


class Bridged(Simulation):
    """A line of three switches, with some of their other ports on one ordinary switch."""

    def __init__(self, *ports, passes_lldp=False, **options):
        super().__init__([(1, 2), (2, 3)], **options)
        self.ports, self.passes_lldp = ports, passes_lldp
        self.segments = self.network.segments

    def _transmit(self, port, frame, queue=1):
        super()._transmit(port, frame, queue)
        if port in self.ports and (self.passes_lldp or not probe.is_link_local(frame)):
            for far in set(self.ports) - {port}:
                self.arrive(far, frame)


@pytest.mark.parametrize("seed", range(5))
def test_a_lossy_cable_is_not_taken_for_a_segment_for_long(seed):
    sim = Bridged(seed=seed)
    sim.impair(sim.cables[0], loss_pct=30)
    assert not sim.run(6).segments.pairs and sim.network.cable(sim.cables[0]).up


def test_a_segment_is_found_before_its_ports_would_be_flooded_to():
    sim = Bridged(P1, P3)
    assert sim.seconds_until(lambda: sim.segments.at(P1)) < 0.3
    assert list(sim.run(10).segments.roles) == [(P1, P3)]
    assert sim.kinds("segment") == ["segment.found"] and not sim.network.cable_at(P1)


def test_a_cable_through_a_segment_is_measured_and_its_silent_failure_found():
    sim = Bridged(P1, P3).run(1)
    sim.segments.assign({(P1, P3): SegmentRole((P1,), idle=True)})
    cable = sim.run(3).network.cable(Hop(P1, P3))
    assert cable.up and cable.measured
    sim.ports = ()
    assert sim.seconds_until(lambda: not cable.up) < 1.5
    assert sim.seconds_until(lambda: not sim.segments.pairs) < 4
    sim.ports = P1, P3
    sim.seconds_until(lambda: sim.segments.pairs, 2)


@pytest.mark.parametrize("passes_lldp", [False, True])
def test_three_ports_are_one_segment_until_one_goes(passes_lldp):
    sim = Bridged(P1, P2, P3, passes_lldp=passes_lldp).run(4)
    assert list(sim.segments.roles) == [(P1, P2, P3)] and not sim.segments.suits_tunnels(P1)
    sim.set_carrier([P2], False)
    assert list(sim.segments.roles) == [(P1, P3)]


def test_a_segment_outlasts_a_switch_that_is_away():
    sim = Bridged(P1, P3).run(2)
    sim.disconnect(3)
    sim.run(10).connect(3)
    assert sim.run(5).kinds("segment") == ["segment.found"]


def test_a_cable_from_a_switch_to_itself_is_a_segment():
    sim = Simulation([(1, 2)])
    sim.network.update_port(1, report(loop := Port(1, 7)), sim.now)
    sim.wires.update({loop: Wire(P1), P1: Wire(loop)})
    assert list(sim.run(1).network.segments.roles) == [(loop, P1)]
