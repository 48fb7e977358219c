"""Several connections that give the same dpid."""

import struct
from contextlib import contextmanager

from tests.dataplane import wire
from tests.dataplane.fabric import Fabric

from .process import wait_for
from .switch_thread import SwitchThread
from .testbed import S2, via


@contextmanager
def twin(bed, auxiliary_id=0):
    """Another connection that says it is s2."""
    fabric = Fabric([S2], hosts_on=[S2])
    switch = fabric.switches[S2]
    answer, switch.described = switch._answer, False

    def answering(kind, body):
        switch.described |= kind == wire.MULTIPART_REQUEST
        if kind == wire.FEATURES_REQUEST:
            return [struct.pack("!QIBB2xII", S2, 0, 254, auxiliary_id, 0, 0)]
        return answer(kind, body)

    switch._answer = answering
    thread = SwitchThread(fabric, bed.controller.openflow_port)
    try:
        wait_for(lambda: switch.described, "its handshake")
        yield switch
    finally:
        thread.stop()


def test_an_auxiliary_connection_is_no_duplicate_and_a_duplicate_gets_nothing(bed):
    with twin(bed, auxiliary_id=1) as auxiliary, twin(bed) as duplicate:
        wait_for(lambda: bed.events("switch.duplicate"), "the event")
        assert via(bed.add()["active"]) == S2
    (event,) = bed.events("switch.duplicate", "switch.up", "switch.down")
    assert event["data"]["first"] != event["data"]["second"]
    assert not auxiliary.modifications and not duplicate.modifications


def test_a_switch_gets_in_again_while_its_old_connection_looks_open(bed):
    with bed.switches.lock:
        abandoned = bed.switches._connections.pop((S2, bed.controller.openflow_port)).socket
    with abandoned:
        wait_for(lambda: bed.events("switch.up"), "the switch")
        bed.wait_until_whole()
        assert via(bed.add()["active"]) == S2
    assert not bed.events("switch.duplicate", "switch.lost", "switch.down")
