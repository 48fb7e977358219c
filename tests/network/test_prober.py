"""Discovery and measurement, judged against the simulated truth."""

import pytest

from ryu_qos_app.network import frames, probe
from ryu_qos_app.network.elements import Port
from tests.dataplane import packets

from .simulation import HOST_PORT, Simulation

LINE = ((1, 2), (2, 3))
HOSTS = Port(1, HOST_PORT), Port(3, HOST_PORT)


def test_the_cables_found_are_the_real_ones_and_unmeasured_is_not_zero():
    sim = Simulation([(1, 2), (1, 2), (2, 3), (1, 3)])
    assert sim.seconds_until(lambda: len(sim.network.cables) == 4) < 0.5
    assert set(sim.network.cables) == set(sim.cables)
    assert all(link.quality is None for _, link in sim.network.links())
    assert sim.seconds_until(lambda: not sim.network.discovering(sim.now)) < 1.5
    assert sim.kinds("link") == ["link.up"] * 4


@pytest.mark.parametrize("slow_channel_ms", [0.2, 20, 200])
def test_delays_are_close_in_each_direction_whatever_the_control_channel(slow_channel_ms):
    sim = Simulation([(1, 2), (2, 3), (3, 4), (4, 5), (2, 5)])
    sim.control_ms[2] = slow_channel_ms
    for hop, delay_ms in zip(sim.cables, (0, 1, 5, 50, 3)):
        sim.impair(hop, delay_ms=delay_ms)
    sim.impair(sim.cables[-1], one_way=True, delay_ms=30)
    sim.run(10)
    for _, link in sim.network.links():
        assert link.quality.delay_ms == pytest.approx(sim.wires[link.hop.src].delay_ms, abs=0.3)
        assert link.quality.delay_ms > 0 and link.quality.jitter_ms < 0.3
        assert link.quality.loss.pct == 0
    assert not sim.kinds("link.down")


@pytest.mark.parametrize("jitter_ms", [0.5, 2, 5])
def test_jitter_is_close(jitter_ms):
    sim = Simulation()
    sim.impair(sim.cables[0], delay_ms=10, jitter_ms=jitter_ms)
    assert sim.run(10).quality(sim.cables[0]).jitter_ms == pytest.approx(jitter_ms, rel=0.3)


@pytest.mark.parametrize("loss_pct", [0, 2, 10])
def test_loss_lies_in_its_interval_and_is_no_failure(loss_pct):
    sim = Simulation()
    (hop,) = sim.cables
    sim.impair(hop, one_way=True, loss_pct=loss_pct)
    loss = sim.run(30).quality(hop).loss
    assert loss.low_pct <= loss_pct <= loss.high_pct < loss_pct + 8
    assert sim.quality(hop.back).loss.pct == 0
    assert not sim.kinds("link.down")


@pytest.mark.parametrize(("before_ms", "after_ms"), [(5, 25), (25, 5), (2, 400), (5, 900)])
def test_a_step_in_delay_is_followed_within_seconds_and_is_no_loss(before_ms, after_ms):
    sim = Simulation()
    (hop,) = sim.cables
    sim.impair(hop, delay_ms=before_ms, jitter_ms=0.5)
    sim.run(25).impair(hop, delay_ms=after_ms)
    taken_s = sim.seconds_until(lambda: abs(sim.quality(hop).delay_ms - after_ms) < 1)
    assert taken_s < 2 + 2 * after_ms / 1e3
    assert sim.run(3).quality(hop).loss.pct == 0
    assert sim.network.cable(hop).up


def test_five_minutes_of_noise_never_look_like_a_change():
    sim = Simulation()
    (hop,) = sim.cables
    sim.impair(hop, delay_ms=10, jitter_ms=1, loss_pct=0.2)
    sim.run(10)
    for _ in range(300):
        quality = sim.run(1).quality(hop)
        assert abs(quality.delay_ms - 10) < 0.6 and quality.loss.low_pct < 1
    assert sim.kinds("link") == ["link.up"]


@pytest.mark.parametrize("one_way", [False, True])
def test_a_silent_link_is_soon_down_and_returns_unblemished(one_way):
    sim = Simulation([(1, 2), (1, 2)]).run(25)
    hop, twin = sim.cables
    sim.impair(hop, one_way=one_way, loss_pct=100)
    assert sim.seconds_until(lambda: not sim.network.cable(hop).up) < 1.5
    assert not sim.run(5).network.cable(hop).up and sim.network.cable(twin).up
    sim.impair(hop, loss_pct=0)
    assert sim.seconds_until(lambda: sim.network.cable(hop).up) < 0.5
    assert sim.run(3).quality(hop).loss.pct == 0


def test_a_flapping_link_is_held_down_for_longer_each_time():
    sim = Simulation().run(2)
    (hop,) = sim.cables
    cable, holds_s = sim.network.cable(hop), []
    for pause_s in (0, 0, 0, 70, 0):
        sim.set_carrier(hop, False)
        assert cable.state == "down"
        sim.run(0.3).set_carrier(hop, True)
        sim.seconds_until(lambda: cable.up)
        holds_s.append(sim.seconds_until(lambda: cable.state == "up"))
        sim.run(pause_s)
    # A hold ends at the next refresh.
    assert holds_s == pytest.approx([0, 2.2, 4.2, 8.2, 0], abs=0.25)


def unharmed(sim, delay_ms):
    """Nothing that the links are blamed for, at any moment of the next seconds."""
    for _ in range(16):
        for _, link in sim.run(0.25).network.links():
            assert link.quality.delay_ms == pytest.approx(delay_ms, abs=0.5)
            assert link.quality.loss.pct == 0
    return True


@pytest.mark.parametrize("seconds", [0.3, 1.04, 1.77])
@pytest.mark.parametrize("trouble", ["stall", "reconnection", "busy controller"])
def test_trouble_with_the_control_channel_is_not_blamed_on_links(trouble, seconds):
    sim = Simulation(LINE)
    for hop in sim.cables:
        sim.impair(hop, delay_ms=50)
    sim.run(4)
    if trouble == "stall":
        sim.stall(2, seconds)
    elif trouble == "reconnection":
        sim.disconnect(2)
        sim.run(seconds).connect(2)
    else:
        sim.hold_up_controller(3 * seconds)
    assert unharmed(sim, 50)
    assert not sim.kinds("link.down")


def test_a_long_stall_takes_out_only_that_switch_and_is_not_held_against_its_links():
    sim = Simulation(LINE).run(3)
    for _ in range(2):
        sim.stall(3, 5)
        sim.run(4)
        assert [sim.network.cable(hop).up for hop in sim.cables] == [True, False]
        assert not sim.network.in_touch(3)
        sim.run(1.5)
        assert [cable.state for cable in sim.network.cables.values()] == ["up", "up"]
    assert unharmed(sim, 1)


def test_a_control_channel_that_becomes_slow_does_not_change_the_estimates():
    sim = Simulation(LINE).run(5)
    sim.control_ms[2] = 30
    assert unharmed(sim, 1)
    sim.impair(sim.cables[0], delay_ms=20)
    assert sim.run(3).quality(sim.cables[0]).delay_ms == pytest.approx(20, abs=0.5)


def test_probes_keep_to_the_total_rate_and_still_measure_every_link():
    ring = [(n, n % 30 + 1) for n in range(1, 31)]
    sim = Simulation(ring, rate=200).run(10)
    assert not sim.network.discovering(sim.now) and len(sim.network.cables) == 30
    sim.sent = sim.train_frames = 0
    assert sim.run(5).sent <= 5 * 200 * 1.05 and 0 < sim.train_frames <= 7 * 5 * 200
    assert not sim.kinds("link.down") and not sim.kinds("switch.lost")


def test_forged_probes_make_no_link():
    sim = Simulation(LINE).run(1)
    for sequence in range(500):
        for origin, port in (HOSTS, HOSTS[::-1]):
            sim.arrive(port, probe.encode(origin, sequence, b"a guess"))
    assert set(sim.run(1).network.cables) == set(sim.cables)


def pass_probes(sim, ways):
    for _ in range(100):
        for port, frame in sim.at_hosts:
            if port in ways:
                sim.arrive(ways[port], frame)
        sim.at_hosts.clear()
        sim.run(0.03)


def test_probes_that_a_host_returns_or_passes_one_way_make_no_link():
    sim = Simulation(LINE)
    pass_probes(sim, {HOSTS[0]: HOSTS[1], Port(2, HOST_PORT): Port(2, HOST_PORT)})
    assert set(sim.network.cables) == set(sim.cables)


@pytest.mark.parametrize("reconnected", [False, True])
def test_two_known_hosts_cannot_pose_as_a_cable(reconnected):
    sim = Simulation(LINE).run(1)
    for number, port in enumerate(HOSTS, 1):
        arp = packets.arp(bytes([2, 0, 0, 0, 0, number]), f"10.0.0.{number}", "10.0.0.9")
        sim.network.hosts.learn(frames.parse(arp), port, sim.now)
        if reconnected:
            sim.connect(port.dpid)
            sim.network.hosts.learn(frames.parse(arp), port, sim.now)
    pass_probes(sim, dict([HOSTS, HOSTS[::-1]]))
    assert set(sim.network.cables) == set(sim.cables)


def test_replayed_probes_do_not_keep_a_dead_link_alive():
    sim, recorded = Simulation(), []
    (hop,) = sim.cables
    sim.on_wire = lambda port, frame: recorded.append((sim.wires[port].far, frame))
    sim.run(2).on_wire = lambda port, frame: None
    sim.impair(hop, loss_pct=100)
    for _ in range(10):
        for port, frame in recorded:
            sim.arrive(port, frame)
        sim.run(0.2)
    assert sim.kinds("link") == ["link.up", "link.down"]


def test_cables_that_are_swapped_are_followed():
    sim = Simulation([(1, 2), (3, 4)]).run(2)
    (a, b), (c, d) = sim.cables
    for near, far in ((a, d), (d, a), (b, c), (c, b)):
        sim.wires[near].far = far
    sim.run(3)
    assert {hop for hop, cable in sim.network.cables.items() if cable.up} == {(a, d), (b, c)}
    assert len(sim.network.cables) == 2
