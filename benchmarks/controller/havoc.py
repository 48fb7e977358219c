"""Three controllers and three etcd members, harmed at random while clients add and remove flows."""

import itertools
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from ryu_qos_app.api.client import ApiError, Unreachable
from ryu_qos_app.lab import wait_for
from ryu_qos_app.lab.etcd import QUICK
from tests.mininet import oracle, steps

MOST_FLOWS = 15  # for each client


class Havoc:
    def __init__(self, lab, partitions, seed):
        self.faults, self.answers = Counter(), Counter()
        self.lost, self.doubled, self.revived, self.differences = [], [], [], []
        self._lab, self._partitions, self._rng = lab, partitions, random.Random(seed)
        self._ports = itertools.count(10_000)
        self._admitted = {}  # the id of each port's flow
        self._removed, self._unsure = set(), set()
        self._calm = threading.Event()

        def route(peer_port):
            port = partitions.relay(peer_port, peer_port)
            partitions.aliases[f"X-Peerurls: http://127.0.0.1:{port}".encode()] = peer_port
            return port

        self._etcd = lab.start_etcd(3, *QUICK, route=route)
        for index in range(3):
            ports = [partitions.relay(one.port, index, one.peer_port) for one in self._etcd.members]
            ports = ports[index:] + ports[:index]
            lab.add_controller(f"etcd://{','.join(f'127.0.0.1:{port}' for port in ports)}/havoc")
        lab.wait_until_measured()
        assert not lab.pingall()

    def run(self, faults):
        """Harm one or two parties at a time, and check everything once all are back."""
        self._calm.clear()
        with ThreadPoolExecutor(2) as pool:
            clients = [pool.submit(self._request, parity) for parity in range(2)]
            try:
                while faults:
                    count = min(faults, self._rng.choice([1, 1, 2]))
                    mends = []
                    for _ in range(count):
                        mends.append(self._harm())
                        time.sleep(self._rng.uniform(0.2, 2.5))
                    for mend in reversed(mends):
                        mend()
                    faults -= count
                    time.sleep(self._rng.uniform(0, 1))
            finally:
                self._calm.set()
            for client in clients:
                client.result()
        self._check()

    def _harm(self):
        """Returns what undoes it."""
        lab, etcd, rng, isolated = self._lab, self._etcd, self._rng, self._partitions.isolated
        how = rng.choice(["kill", "freeze", "partition"])
        if rng.random() < 0.4:
            party = rng.choice([one for one in etcd.members if one.process.poll() is None])
            what, name = "etcd", party.peer_port
            kill = (lambda: etcd.kill(party)), (lambda: etcd.start(party))
            freeze = (lambda: etcd.freeze(party)), (lambda: etcd.thaw(party))
        else:
            roles = {one: one.role for one in lab.controllers if one.running}
            leaders = [one for one, role in roles.items() if role == "leader"]
            party = rng.choice(leaders if leaders and rng.random() < 0.8 else list(roles))
            what, name = roles[party] or "controller", lab.controllers.index(party)
            kill, freeze = (party.kill, party.start), (party.freeze, party.thaw)
        partition = (lambda: isolated.add(name)), (lambda: isolated.discard(name))
        if how == "partition" and what != "etcd" and rng.random() < 0.4:
            how = "partition from the switches too"
            partition = (
                lambda: (isolated.add(name), lab.isolate(party)),
                lambda: (isolated.discard(name), lab.isolate(party, False)),
            )
        do, undo = {"kill": kill, "freeze": freeze}.get(how, partition)
        self.faults[f"{what}: {how}"] += 1
        do()
        return undo

    def _request(self, parity):
        mine = [port for port in self._admitted if port % 2 == parity]
        while not self._calm.wait(0.03):
            try:
                if len(mine) < MOST_FLOWS:
                    self._unsure.add(port := 2 * next(self._ports) + parity)
                    reserved = {"bandwidth_mbps": 0.05} if port % 3 == 0 else {}
                    self._admitted[port] = steps.add_flow(self._lab, port=port, **reserved)["id"]
                    mine.append(port)
                    self.answers["added"] += 1
                else:
                    self._unsure.add(port := mine.pop(0))
                    self._lab.api.delete(f"/flows/{self._admitted.pop(port)}")
                    self._removed.add(port)
                    self.answers["removed"] += 1
                self._unsure.remove(port)
            except ApiError as error:
                self.answers[error.code] += 1
                self.lost += [port] if error.code == "not-found" else []
            except Unreachable:
                self.answers["no answer"] += 1

    def _check(self):
        """By the word of a controller that has only the store to go on."""
        lab = self._lab
        wait_for(self._is_whole, "all three controllers to be back", 60, 0.2)
        (leader := lab.controller).stop()
        leader.start()
        wait_for(self._is_whole, "all three controllers to be back", 60, 0.2)
        flows = lab.api.get("/flows")["flows"]
        found = [(flow["request"]["match"]["dst_port"], flow["id"]) for flow in flows]
        ports = Counter(port for port, _ in found)
        self.lost += [one for one in self._admitted.items() if one not in found]
        self.doubled += [port for port, count in ports.items() if count > 1]
        self.revived += sorted(self._removed & ports.keys())
        try:
            oracle.await_agreement(lab, 40)
        except AssertionError as error:
            self.differences.append(str(error))
        self._admitted.update((port, number) for port, number in found if port in self._unsure)
        self._unsure.clear()

    def _is_whole(self):
        roles = sorted(str(one.role) for one in self._lab.controllers)
        if roles != ["leader", "standby", "standby"]:
            return False
        return len(self._lab.api.get("/cluster")["members"]) == 3
