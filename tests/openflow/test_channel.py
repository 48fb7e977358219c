"""What a channel writes and claims, on a connection that the test holds still."""

from queue import Queue
from types import SimpleNamespace

from ryu_qos_app.openflow import encoding
from ryu_qos_app.openflow.channel import Channel
from ryu_qos_app.openflow.framework import ofp


def connection(xid=0):
    queue = Queue()
    return SimpleNamespace(xid=xid, send_q=queue, send=queue.put)


def written(datapath):
    """The type and xid of each message."""
    data, found = b"".join(datapath.send_q.queue), []
    while data:
        found.append((data[1], int.from_bytes(data[4:8], "big")))
        data = data[int.from_bytes(data[2:4], "big") :]
    return found


def test_a_slow_switch_gets_messages_in_order_and_the_excess_is_dropped():
    channel = Channel(datapath := connection(), (later := []).append)
    for _ in range(3000):
        channel.offer(encoding.echo(b""))
    assert datapath.send_q.qsize() < 16
    later.pop()()
    xids = [xid for _, xid in written(datapath)]
    assert xids == list(range(1, len(xids) + 1))
    assert 1000 <= len(xids) < 1100


def test_errors_go_to_their_messages_and_other_applications_keep_their_replies():
    channel, outcome = Channel(datapath := connection(xid=ofp.MAX_XID - 1), None), []
    change = encoding.Outgoing(ofp.OFPT_FLOW_MOD)
    channel.apply([[change], [change, change]], outcome.extend)
    kinds, xids = zip(*written(datapath))
    assert [kind == ofp.OFPT_BARRIER_REQUEST for kind in kinds] == [0, 1, 0, 0, 1]

    def receive(kind, xid, body=b""):
        return channel.claim(kind, xid, encoding.Outgoing(kind, body).numbered(xid))

    assert not receive(ofp.OFPT_BARRIER_REPLY, 99)
    assert not receive(ofp.OFPT_PORT_STATUS, 0)
    assert receive(ofp.OFPT_BARRIER_REPLY, xids[1])
    assert receive(ofp.OFPT_ERROR, xids[3], bytes([0, 5, 0, 1]))
    assert not outcome
    assert receive(ofp.OFPT_BARRIER_REPLY, xids[4])
    assert outcome == [None, None, "OFPFMFC_TABLE_FULL"]
