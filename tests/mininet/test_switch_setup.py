"""`switch setup` and `doctor` on a user's own bridges. Netem is tried in `test_kernel.py`."""

import json
from subprocess import PIPE

import pytest

from ryu_qos_app.lab import wait_for
from tests.mininet.own_switch import own_switch

# `one` joins the bridges, `out` leads nobody knows where, and `host` into another namespace.
NETWORK = """
for name in br-a br-b; do ovs-vsctl add-br $name -- set bridge $name datapath_type=netdev; done
ip link add one-a up type veth peer one-b
ip link add out up type veth peer far
ip link set one-b up
ip link set far up
ip link add host up type veth peer eth0 netns {host}
ovs-vsctl add-port br-a one-a -- add-port br-b one-b -- add-port br-a out -- add-port br-a host
"""
TCLINK_RATE = """
tc qdisc add dev one-a root handle 5:0 htb default 1
tc class add dev one-a parent 5:0 classid 5:1 htb rate 12.345678Mbit burst 15k
"""
OTHER_SETTINGS = r"""
ovs-vsctl set bridge br-a protocols=OpenFlow10 fail_mode=standalone external_ids:owner=ann \
  -- set-controller br-a tcp:127.0.0.1:7000 ptcp:7001:127.0.0.1 \
  -- set interface one-a bfd:min_tx=300 mtu_request=1400 -- set open . other_config:vlan-limit=2
for row in $(ovs-vsctl --bare --columns=_uuid list controller); do
  ovs-vsctl set controller $row inactivity_probe=7000 'external_ids:note="é \"$x\", y=z"'
done
"""


@pytest.fixture
def ovs():
    with own_switch() as ovs:
        host = ovs.popen(["unshare", "--net", "sh", "-c", "echo; exec sleep 300"], stdout=PIPE)
        host.stdout.readline()
        ovs.sh(NETWORK.format(host=host.pid))
        yield ovs


def findings(ovs):
    report, _ = json.JSONDecoder().raw_decode(ovs.qos("doctor --json")[1])
    return [one for one in report["checks"] if one["name"].startswith("bridge")]


def test_bridges_are_readied_once_and_put_back_exactly(ovs):
    ovs.sh(OTHER_SETTINGS + TCLINK_RATE)
    before = ovs.state()
    arguments = "br-a br-b --bfd --controller 127.0.0.1 --controller tcp:127.0.0.2:6633"
    rehearsal = ovs.setup(f"{arguments} --dry-run")
    assert ovs.state() == before

    output = ovs.setup(arguments)
    assert rehearsal.startswith(output)
    assert ovs.get("bridge", "br-a", "protocols") == "[OpenFlow10, OpenFlow13]"
    assert ovs.get("bridge", "br-b", "fail_mode") == "secure"
    assert ovs.sh("ovs-vsctl get-controller br-a").split() == [
        "ptcp:7001:127.0.0.1",
        "tcp:127.0.0.1:6653",
        "tcp:127.0.0.2:6633",
    ]
    ready = _, devices = ovs.state()
    assert [devices[name][0] for name in ("one-a", "one-b", "out")] == [1508] * 3
    assert devices["one-a"][1][1].count("ceil 12345Kbit") == 4
    assert devices["host"] == before[1]["host"]
    assert ovs.get("interface", "out", "bfd") == "{}" and "give --trunk out" in output
    ovs.sh("ovs-vsctl --timeout=30 wait-until interface one-a bfd_status:state=up")

    assert "Nothing to change" in ovs.setup(arguments)
    assert ovs.state() == ready

    again = ovs.setup("br-a --bandwidth 50M --bfd-interval 70 --trunk out --controller :7002")
    assert "out: three queues in 50 Mbit/s" in again and "one-a: three" not in again
    assert "unless its far end runs BFD" in again
    ovs.setup("br-a --undo --dry-run")
    assert ovs.get("bridge", "br-a", "fail_mode") == "secure"
    ovs.setup("br-a --undo")
    assert ovs.get("open", ".", "other_config:vlan-limit") == '"1"'
    assert ovs.shaping("one-b") == devices["one-b"][1]
    ovs.setup("--undo")
    assert ovs.state() == before


def test_queues_that_are_lost_come_back_and_shaping_that_replaced_them_stays(ovs):
    ovs.setup("br-a")
    ovs.sh("tc qdisc del dev one-a root; tc qdisc del dev out root" + TCLINK_RATE)
    theirs = ovs.shaping("one-a")
    assert "one-a: three queues in 12.3457 Mbit/s" in ovs.setup("br-a")
    ovs.sh("tc qdisc replace dev out root handle 7: pfifo limit 7")
    ovs.setup("br-a --undo")
    assert ovs.shaping("one-a") == theirs
    assert '"kind":"pfifo"' in ovs.shaping("out")[0]


def test_shaping_that_cannot_be_kept_is_left_with_the_reason(ovs):
    ovs.sh(
        "ovs-vsctl set port out qos=@q -- --id=@q create qos type=linux-htb"
        + TCLINK_RATE
        + "tc filter add dev one-a parent 5: u32 match u32 0 0 flowid 5:1\n"
        "tc qdisc add dev one-b root handle 3: pfifo"
    )
    before = [ovs.shaping(name)[0] for name in ("out", "one-a", "one-b")]
    output = ovs.setup("br-a br-b")
    assert [ovs.shaping(name)[0] for name in ("out", "one-a", "one-b")] == before
    for name, what in (("out", "own QoS record"), ("one-a", "tc filters"), ("one-b", "pfifo")):
        assert f"{name}: no queues, since they would not work with its {what}" in output


def test_a_mistake_changes_nothing(ovs):
    ovs.sh("ip address add 10.0.0.1/24 dev br-b")
    before = ovs.state()
    for arguments, code, words in [
        ("br-a br-c", 2, "no bridge 'br-c'"),
        ("br-a --trunk one-b", 2, "no port 'one-b'"),
        ("br-a br-b", 1, "10.0.0.1 on br-b"),
    ]:
        failure = ovs.qos(f"switch setup {arguments}")
        assert failure[0] == code and words in failure[1]
    assert ovs.state() == before
    assert "fail_mode=secure" in ovs.setup("br-b --force")


def test_doctor_names_what_a_bridge_lacks_until_it_is_set_up(ovs):
    ovs.sh("ovs-vsctl set bridge br-a protocols=OpenFlow10")
    ovs.setup("br-b --bfd")
    wait_for(lambda: "forwarding" in ovs.get("interface", "one-b", "bfd_status"), "BFD to start")
    found = findings(ovs)
    details = "\n".join(f"{one['name']}: {one['detail']}" for one in found)
    for lack in ("OpenFlow 1.3 is off", "no controller", "one-a: no queues", "out: an MTU of 1500"):
        assert f"bridge br-a: {lack}" in details
    assert "bridge br-b: one-b: BFD gets no answer" in details and "host:" not in details
    (remedy,) = filter(None, (one["remedy"] for one in found))
    assert remedy.endswith("switch setup br-a")

    ovs.setup("br-a --bfd-interval 500")
    ovs.sh("ovs-vsctl --timeout=30 wait-until interface one-b bfd_status:forwarding=true")
    assert [one["status"] for one in findings(ovs)] == ["ok", "ok"]
