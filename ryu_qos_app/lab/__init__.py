"""Networks in Mininet: build one, impair and cut its links, send and measure traffic."""

from .capture import Capture
from .controller import Controller
from .delivery import Delivery, Outage, Packet
from .errors import LabError, wait_for
from .hops import LabHop
from .lab import Lab
from .machine import Emulation
from .traffic import Stream, Throughput, Transfer
from .wires import Impairment

Hop = LabHop

__all__ = [
    "Capture",
    "Controller",
    "Delivery",
    "Emulation",
    "Hop",
    "Impairment",
    "Lab",
    "LabError",
    "LabHop",
    "Outage",
    "Packet",
    "Stream",
    "Throughput",
    "Transfer",
    "wait_for",
]
