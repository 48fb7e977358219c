"""The parts that every decision draws on."""

from __future__ import annotations

from ..network.history import EventLog
from ..network.map import NetworkMap
from .agenda import Agenda
from .book import Book
from .health import Survey
from .journal import Journal
from .ledger import Ledger
from .locator import Locator
from .messages import Order, Reply
from .searches import Searches
from .switches import Switches
from .tunnels import Tunnels

# Open vSwitch waits up to 8 s between attempts to reconnect.
RETURN_S = 10.0
COUNTERS = ("counter", "id")
_EVENT_IDS = 1_000_000  # reserved in the store at a time


class Commons:
    def __init__(self, network: NetworkMap, events: EventLog, now: float) -> None:
        self.network = network
        self.events = events
        self.agenda = agenda = Agenda(now)
        self.book = Book()
        self.ledger = Ledger(network)
        self.survey = Survey(network)
        self.switches = Switches(agenda, network.inventory, events)
        self.tunnels = Tunnels(self.switches)
        self.journal = Journal(agenda, events)
        self.searches = Searches(agenda, network, self.switches)
        self.locator = Locator(agenda, network, self.book)
        self.taking_over = True  # from an earlier run, whose network has not all reported yet
        self.last_event_id = 0  # that the store has been told of

    def reply(self, order: Order | None, outcome: object) -> None:
        if order:
            self.agenda.effects.append(Reply(order, outcome))

    def note_counters(self) -> None:
        """So that no id of a flow, a plan or an event is used twice."""
        self.last_event_id = self.events.last_id + _EVENT_IDS
        record = {"value": self.book.last_id, "event": self.last_event_id}
        self.journal.note(COUNTERS, lambda: record)
