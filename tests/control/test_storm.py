"""The simulator: what must always hold does, and the simulator notices when it does not."""

import os
import subprocess
import sys

import pytest

from ryu_qos_app.control.admission.placement import Placement
from ryu_qos_app.control.ethernet.flood_tree import FloodTree
from ryu_qos_app.control.lsp import observation, preemption
from ryu_qos_app.control.lsp.observation import Observation
from ryu_qos_app.control.lsp.preemption import Preemption
from ryu_qos_app.control.lsp.repair import Repair
from ryu_qos_app.control.services.attempt import Attempt
from ryu_qos_app.control.switches.programmer import Switches
from ryu_qos_app.network.links import Cable
from ryu_qos_app.routing.bandwidth.residual import Pool
from ryu_qos_app.routing.transit import Transit
from tests.dataplane.fabric import Fabric
from tests.simulator.storm import WEIGHTS, Storm

SEEDS, EVENTS = range(8), 200


@pytest.mark.parametrize("seed", SEEDS)
def test_everything_holds_through_a_storm(seed):
    storm = Storm(seed).run(EVENTS)
    assert storm.states["protected"] + storm.states["unprotected"]


def test_everything_holds_while_lsps_split_and_merge():
    weights = {"request": 1, "sibling": 4, "slow": 2, "cut": 2}
    storm = Storm(0, Fabric(*THREE_WAYS), weights).run(150)
    assert storm.regroupings["splitting"] and storm.regroupings["merging"]


def test_everything_holds_while_batches_share_their_searches(monkeypatch):
    followed, follow = [], Placement._follow
    monkeypatch.setattr(
        Placement, "_follow", lambda *it: followed.append(follow(*it)) or followed[-1]
    )
    weights = {**WEIGHTS, "batch": 100, "remove_some": 20}
    Storm(0, None, weights, backup_bandwidth="dedicated", bandwidth_mbps=0.1).run(100)
    assert any(followed)


def test_a_seed_replays_exactly_in_another_process():
    program = "from tests.simulator.storm import Storm; print(Storm(1).run(50).digest.hexdigest())"
    environment = {**os.environ, "PYTHONHASHSEED": "1", "PYTHONPATH": os.getcwd()}
    replayed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert replayed.strip() == Storm(1).run(50).digest.hexdigest()


def give_up_unseen_cables(patch):
    patch.setattr(Cable, "doubt", Cable.fail)
    patch.setattr("ryu_qos_app.network.map.NetworkMap.vouch", lambda *_: None)


def keep_arp_in_dead_tunnels(patch):
    patch.setattr(observation, "DATA_ONLY", None)


def open_branches_at_once(patch):
    patch.setattr(FloodTree, "_claim", lambda *_: True)


def keep_choosing_a_switch_that_refuses(patch):
    patch.setattr(Switches, "shunned", lambda _: frozenset())
    patch.setattr(Attempt, "_blame", lambda *_: None)


def let_any_flow_displace(patch):
    patch.setattr(Preemption, "has_candidates", lambda *_: True)
    patch.setattr(preemption, "_is_lower", lambda *_: True)


def give_all_flows_their_lsps_state(patch):
    patch.setattr(Observation, "is_alike_for", lambda *_: True)


def never_split(patch):
    patch.setattr(Repair, "_part", lambda *_: iter(()))


def let_all_backups_share(patch):
    patch.setattr(Pool, "plus", lambda pool, *_: pool)


def ignore_what_flows_avoid(patch):
    patch.setattr(Transit, "forbids", lambda *_: False)


THREE_WAYS = [1, 2, 3, 4, 5], [(end, way) for way in (2, 3, 4) for end in (1, 5)], [1, 5]
REQUESTS, LIGHT = {"request": 1}, {"bandwidth_mbps": 1, "avoid": None, "via": None}
CROWDS = {"request": 1, "sibling": 4, "slow": 2}
SHARED = {"bandwidth_mbps": 4, "backup_bandwidth": "shared"}
ALONE = {**LIGHT, "protection": "none", "bounded_failover": False, "max_delay_ms": 30}
TWO_WAYS = {**LIGHT, "avoid": ["0000000000000004"]}
PINNED = {**ALONE, "via": ["0000000000000002"]}


# Each storm has only the events and flows that can show its fault, so that it is soon met.
@pytest.mark.parametrize(
    ("fault", "weights", "fields", "complaint"),
    [
        (give_up_unseen_cables, REQUESTS, {}, "traffic was cut off"),
        (keep_arp_in_dead_tunnels, {"request": 3, "cut": 1}, TWO_WAYS, "ARP for .* is lost"),
        (open_branches_at_once, {"cut": 2, "stall": 1, "silence": 1}, {}, "a flooded packet"),
        (keep_choosing_a_switch_that_refuses, {"request": 1, "slow": 2}, ALONE, "could take"),
        (let_any_flow_displace, REQUESTS, {"bandwidth_mbps": 4, "priority": 6}, "no higher flow"),
        (give_all_flows_their_lsps_state, CROWDS, PINNED, "degraded, and says"),
        (never_split, {**CROWDS, "cut": 2}, {**ALONE, "bandwidth_mbps": 3}, "could take"),
        (let_all_backups_share, REQUESTS, SHARED, "a cut would bring"),
        (ignore_what_flows_avoid, REQUESTS, {"avoid": ["0000000000000002"]}, "may not take"),
    ],
)
def test_a_fault_that_is_put_back_is_caught(fault, weights, fields, complaint, monkeypatch):
    def storm(seed):
        one = Storm(seed, Fabric(*THREE_WAYS), weights, **fields)
        one.world.refusing.update([2] * (fault is keep_choosing_a_switch_that_refuses))
        one.run(24, between_checks=8)

    with monkeypatch.context() as patch, pytest.raises(AssertionError, match=complaint):
        fault(patch)
        for seed in range(20):
            storm(seed)
    storm(seed)
