"""Learning hosts from their frames."""

from ipaddress import ip_address

import pytest

from ryu_qos_app.network import frames
from ryu_qos_app.network.elements import Port
from ryu_qos_app.network.hosts import ADDRESSES_PER_HOST, ASK_AFTER_S, HOSTS_PER_PORT
from ryu_qos_app.network.relay import Relay
from tests.dataplane import packets

from .simulation import HOST_PORT, Simulation, report

P1, P2, P3 = (Port(dpid, HOST_PORT) for dpid in (1, 2, 3))


def mac(number):
    return (2 << 40 | number).to_bytes(6, "big")


def asking(number, target="10.0.0.200"):
    return packets.arp(mac(number), f"10.0.0.{number}", target)


class Triangle(Simulation):
    def __init__(self):
        super().__init__([(1, 2), (2, 3), (1, 3)])
        self.relay = Relay(self.network)

    def hand_over(self, data, port):
        if (frame := self.relay.admit(data, port, self.now)) and self.network.faces_hosts(
            port, self.now
        ):
            self.network.hosts.learn(frame, port, self.now)
        return frame

    def where(self, address):
        return self.network.locate(ip_address(address))


@pytest.fixture
def sim():
    return Triangle().run(1)


def test_a_frame_that_we_flooded_is_not_believed_on_another_port(sim):
    sim.relay.note(asking(1), P1, sim.now)
    assert not sim.run(0.3).hand_over(asking(1), P2) and sim.hand_over(asking(1), P1)
    assert sim.where("10.0.0.1") == P1


def test_no_host_is_learned_from_a_cable_or_from_a_switch_or_from_us(sim):
    sim.hand_over(asking(1), sim.cables[0].src)
    sim.hand_over(packets.arp(report(P1).mac, "10.0.0.8", "10.0.0.9"), P2)
    assert not sim.hand_over(frames.who_has(ip_address("10.0.0.9")), P2)
    assert not sim.network.hosts.by_mac


def test_a_host_can_take_over_the_port_of_a_dead_cable(sim):
    hop = sim.cables[0]
    sim.impair(hop, loss_pct=100)
    sim.run(3).hand_over(asking(1), hop.src)
    assert sim.where("10.0.0.1") == hop.src and not sim.network.cable(hop)


def test_a_host_is_followed_as_it_moves_and_goes(sim):
    sim.hand_over(asking(1), P1)
    sim.hand_over(asking(1, "10.0.0.1"), P2)
    assert sim.where("10.0.0.1") == P2 and not sim.network.hosts.on(P1)
    sim.network.update_port(2, report(P2, up=False), sim.now)
    assert not sim.where("10.0.0.1")
    assert sim.kinds("host") == ["host.up", "host.moved", "host.down"]


def test_a_router_does_not_own_the_addresses_that_it_forwards_for(sim):
    sim.hand_over(asking(1), P1)
    sim.hand_over(asking(2), P2)
    for source in ("10.0.0.1", "192.0.2.9"):
        sim.hand_over(packets.ip(mac(2), mac(1), source, "10.0.0.1", 17, bytes(8)), P2)
    assert (sim.where("10.0.0.1"), sim.where("192.0.2.9")) == (P1, None)


def test_an_address_passes_to_its_rival_when_its_holder_goes(sim):
    sim.hand_over(asking(1), P1)
    sim.hand_over(packets.arp(mac(2), "10.0.0.1", "10.0.0.1"), P2)
    assert sim.where("10.0.0.1") == P1
    sim.network.hosts.forget_port(P1, "unplugged")
    assert sim.where("10.0.0.1") == P2


def test_one_address_in_two_vlans_is_no_duplicate(sim):
    other = packets.arp(mac(2), "10.0.0.1", "10.0.0.1")
    for _ in range(2):
        sim.hand_over(asking(1), P1)
        sim.hand_over(packets.in_vlans(other, 7), P2)
    assert sim.where("10.0.0.1") == P1 and sim.kinds("host") == ["host.up"]


def test_a_host_may_have_the_mac_address_of_its_own_port(sim):
    sim.hand_over(packets.arp(report(P1).mac, "10.0.0.8", "10.0.0.9"), P1)
    assert sim.where("10.0.0.8") == P1


def test_a_quiet_host_is_asked_before_it_is_forgotten_and_only_while_it_can_be_heard(sim):
    hosts, asked_at = sim.network.hosts, sim.now + ASK_AFTER_S + 1
    sim.hand_over(asking(1), P1)
    assert not list(hosts.age(asked_at - 2, {1}, ()))
    assert [host.mac for host, _ in hosts.age(asked_at, {1}, ())] == [mac(1)]
    for audible, kept in ((set(), True), ({1}, False)):
        for seconds in range(30):
            list(hosts.age(asked_at + seconds, audible, ()))
        assert bool(sim.where("10.0.0.1")) == kept


def test_a_port_that_invents_hosts_and_addresses_is_bounded_and_harms_no_other(sim):
    for number in range(1, 1000):
        sim.hand_over(packets.arp(mac(1), f"10.1.{number // 256}.{number % 256}", "10.0.0.9"), P1)
        sim.hand_over(packets.arp(mac(1000 + number), "0.0.0.0", "10.0.0.9"), P1)
    sim.hand_over(asking(2), P2)
    assert len(sim.network.hosts.on(P1)) == HOSTS_PER_PORT
    assert len(sim.network.hosts.by_address) == ADDRESSES_PER_HOST + 1
    assert sim.where("10.0.0.2") == P2
