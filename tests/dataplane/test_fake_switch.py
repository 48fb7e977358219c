"""The fake must punish the mistakes that the other tests rely on it to find."""

import pytest

from ryu_qos_app.dataplane.desired import Change
from ryu_qos_app.dataplane.entries import (
    IN_PORT,
    Bucket,
    Group,
    Meter,
    Output,
    PopVlan,
    Rule,
    ToGroup,
    match,
)
from ryu_qos_app.openflow import encoding

from .fabric import Fabric

GROUP = Group(7, "failover", (Bucket(2, (Output(2),)), Bucket(1, (Output(IN_PORT),))))
METER = Meter(8, "kbps", 1000, 100)


def write(switch, *entries, verb="add"):
    for entry in entries:
        switch.handle(encoding.modification(Change(verb, entry)).numbered(1))


def exits(switch):
    return [sent.port for sent in switch.receive(1, bytes(60))]


@pytest.fixture
def switch():
    return Fabric([1], hosts_on=[1, 1]).switches[1]


def test_only_in_port_sends_a_frame_back(switch):
    write(switch, Rule(0, 1, (), (Output(1),)))
    assert exits(switch) == []
    write(switch, GROUP, Rule(0, 1, (), (ToGroup(7),)))
    assert exits(switch) == [2]
    switch.live[2] = False
    assert exits(switch) == [1]


@pytest.mark.parametrize("support", [GROUP, METER])
def test_deleting_a_group_or_meter_deletes_its_rules(switch, support):
    write(switch, GROUP, METER, Rule(0, 1, (), (ToGroup(7),), meter=8))
    assert switch.rules
    write(switch, support, verb="delete")
    assert not switch.rules


@pytest.mark.parametrize(
    ("rule", "error"),
    [
        (Rule(0, 1, (), (ToGroup(7),)), "BAD_OUT_GROUP"),
        (Rule(0, 1, (), meter=8), "UNKNOWN_METER"),
        (Rule(0, 1, (), (PopVlan(),)), "MATCH_INCONSISTENT"),
        (Rule(0, 1, match(eth_type=0x800, udp_dst=1)), "BAD_PREREQ"),
        (Rule(0, 1, match(vlan_pcp=0)), "BAD_PREREQ"),
        (Rule(1, 1, (), goto=1), "BAD_TABLE_ID"),
    ],
)
def test_a_rule_that_openflow_forbids_is_refused(switch, rule, error):
    write(switch, rule)
    assert (switch.errors, switch.rules) == ([error], {})


def test_a_field_that_comes_before_its_prerequisite_is_refused(switch):
    message = encoding.modification(Change("add", Rule(0, 1, match(eth_type=0x800, ip_proto=6))))
    eth_type, ip_proto = bytes.fromhex("80000a020800"), bytes.fromhex("8000140106")
    switch.handle(message.numbered(1).replace(eth_type + ip_proto, ip_proto + eth_type))
    assert switch.errors == ["BAD_PREREQ"]


def test_rules_of_one_priority_that_disagree_fail_the_test(switch):
    write(switch, Rule(0, 1, ()), Rule(0, 1, match(in_port=1), (Output(2),)))
    with pytest.raises(AssertionError):
        exits(switch)


def test_a_loop_fails_the_test():
    fabric = Fabric([1, 2], [(1, 2), (1, 2)], [1])
    write(fabric.switches[1], Rule(0, 1, (), (Output(2),)))
    write(fabric.switches[2], Rule(0, 1, (), (Output(2),)))
    with pytest.raises(AssertionError, match="loops"):
        fabric.send(fabric.hosts[0], bytes(60))
