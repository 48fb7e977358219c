"""A switch port's bandwidth and its three queues.

In strict order: queue 1 for reserved flows and probes, queue 2 for flows with no reservation, and
queue 0, the default, for the rest. The classes have the numbers that Open vSwitch gives them:
`set_queue:N` selects class 1:(N+1).
"""

from __future__ import annotations

from . import shaping
from .shaping import Shaper
from .tools import OvsError, run

FRAME_BYTES = 1522
QUEUE_S = 0.010
# So that flows without a meter cannot shut out ARP.
BEST_EFFORT_SHARE = 0.01
_QUEUES = (0x1_0001, 0x1_0002, 0x1_0003)

# Classic BPF, as (operation, jump if true, jump if false, operand). It returns a class, or 0.
_LOAD_WORD, _LOAD_HALF, _LOAD_BYTE, _IF_EQUAL, _IF_ANY_BIT, _RETURN = 32, 40, 48, 21, 69, 6
_QUEUE_1, _QUEUE_2, _UNDECIDED = ((_RETURN, 0, 0, result) for result in (0x10002, 0x10003, 0))
# Open vSwitch sends BFD outside the flow table, so no `set_queue` reaches it.
_BFD = [(_LOAD_WORD, 0, 0, 0), (_IF_EQUAL, 0, 1, 0x00232000), _QUEUE_1]
# The userspace datapath ignores `set_queue`, so there the frame decides. LLDP, and an outer VLAN
# tag with priority 4 to 7, go to queue 1; priority 1 to 3 goes to queue 2.
_BY_FRAME = [
    (_LOAD_HALF, 0, 0, 12),
    (_IF_EQUAL, 4, 0, 0x88CC),
    (_IF_EQUAL, 1, 0, 0x88A8),
    (_IF_EQUAL, 0, 5, 0x8100),
    (_LOAD_BYTE, 0, 0, 14),
    (_IF_ANY_BIT, 0, 1, 0x80),
    _QUEUE_1,
    (_IF_ANY_BIT, 0, 1, 0x60),
    _QUEUE_2,
]


def rate_mbps(tree: list[Shaper]) -> float | None:
    """The bandwidth that the three queues share, if `tree` has them."""
    rates = {one.handle: one.rate_mbps or 0.0 for one in tree}
    return max(rates[queue] for queue in _QUEUES) if rates.keys() >= set(_QUEUES) else None


def install(
    interface: str, index: int, bandwidth_mbps: float, datapath: str, former: list[Shaper]
) -> None:
    """Put the queues in the place of `former`, or leave `former` there if that fails.

    Each queue gets a copy of its netem. One netem above them all would fill with best effort, and
    most kernels lose count of its packets when the qdisc below it holds some back.
    """
    script = "".join(f"{line}\n" for line in queue_commands(interface, bandwidth_mbps, datapath))
    try:
        shaping.replace(index, [])
        run("tc", "-batch", "-", stdin=script)
        for netem in (one for one in former if one.kind == "netem"):
            for number, queue in enumerate(_QUEUES, 0x10):
                shaping.add(index, netem._replace(handle=number << 16, parent=queue))
    except OvsError as error:
        shaping.replace(index, former)
        raise OvsError(f"cannot put queues on {interface}: {error}") from None


def queue_commands(interface: str, bandwidth_mbps: float, datapath: str) -> list[str]:
    """For `tc -batch`. The datapath is `kernel` or `userspace`."""
    bits_per_s = max(8000, round(bandwidth_mbps * 1e6))
    burst = max(2 * FRAME_BYTES, bits_per_s // 8 // 500)
    frames = min(max(round(QUEUE_S * bits_per_s / 8 / FRAME_BYTES), 10), 1000)
    rules = [*_BFD, *(_BY_FRAME if datapath == "userspace" else []), _UNDECIDED]
    bytecode = ",".join([str(len(rules)), *(" ".join(map(str, rule)) for rule in rules)])
    add = f"add dev {interface} parent"
    ceiling = f"ceil {bits_per_s}bit cburst {burst} quantum {FRAME_BYTES}"
    whole = f"htb rate {bits_per_s}bit burst {burst} {ceiling}"
    trickle = f"htb rate {BEST_EFFORT_SHARE * bits_per_s:.0f}bit {ceiling}"
    return [
        f"qdisc add dev {interface} root handle 1: htb default 1",
        f"class {add} 1: classid 1:fffe {whole}",
        f"class {add} 1:fffe classid 1:2 {whole} prio 0",
        f"class {add} 1:fffe classid 1:3 htb rate 1kbit {ceiling} prio 1",
        f"class {add} 1:fffe classid 1:1 {trickle} prio 2",
        # A drop at the tail is an error for the sender, on which the userspace datapath throws
        # away the rest of its batch, priority frames included.
        f"qdisc {add} 1:2 pfifo_head_drop limit {max(200, frames)}",
        f"qdisc {add} 1:3 pfifo_head_drop limit {max(50, frames)}",
        f"qdisc {add} 1:1 pfifo_head_drop limit {frames}",
        f"filter {add} 1: protocol all bpf bytecode '{bytecode}'",
    ]
