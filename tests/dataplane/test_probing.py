from ryu_qos_app.dataplane.desired import Change
from ryu_qos_app.dataplane.entries import SetPriority
from ryu_qos_app.dataplane.pipeline import PREFERRED_QUEUE, RESERVED_QUEUE, push
from ryu_qos_app.dataplane.probing import probe_entries
from ryu_qos_app.network import probe
from ryu_qos_app.network.elements import Port
from ryu_qos_app.openflow import encoding

from . import wire
from .fake_switch import FakeSwitch

FRAME = probe.encode(Port(2, 1), 7, b"key")


def sent_on(frame, cabled=True):
    switch = FakeSwitch(1)
    switch.live[1] = True
    for _, rule in probe_entries(Port(1, 1), cabled, metered=False):
        switch.handle(encoding.modification(Change("add", rule)).numbered(1))
    assert not switch.errors
    (sent,) = switch.receive(1, frame)
    return sent


def test_a_mirror_probe_goes_back_once_in_the_top_queue():
    back = sent_on(probe.tagged(FRAME, probe.MIRROR_PCP))
    assert (back.port, back.queue, back.frame) == (1, RESERVED_QUEUE, FRAME)
    assert sent_on(back.frame).port == wire.CONTROLLER


def test_a_probe_of_the_preferred_queue_is_marked_as_its_flows_are_and_is_reported():
    assert (probe.TOP_QUEUE, probe.PREFERRED_QUEUE) == (RESERVED_QUEUE, PREFERRED_QUEUE)
    assert SetPriority(probe.PREFERRED_PCP) in push(2, PREFERRED_QUEUE)
    assert SetPriority(probe.MIRROR_PCP) in push(2, RESERVED_QUEUE)
    assert sent_on(probe.tagged(FRAME, probe.PREFERRED_PCP)).port == wire.CONTROLLER


def test_a_host_port_mirrors_nothing():
    assert sent_on(probe.tagged(FRAME, probe.MIRROR_PCP), cabled=False).port == wire.CONTROLLER
