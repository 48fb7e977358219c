"""Find which of several controllers leads."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

PATIENCE_S = 10.0  # several times what an election takes
_ASK_S, _LONGEST_ASK_S = 0.25, 2.0
_PAUSE_S = 0.05


class Whereabouts:
    """`ask(url, timeout_s)` gives a controller's `GET /cluster`, or raises `OSError`."""

    def __init__(self, urls: list[str], ask: Callable[[str, float], Any]) -> None:
        self.urls = urls  # the likeliest first
        self._ask = ask

    def prefer(self, url: str) -> None:
        # The token goes wherever we do, and must not leave TLS.
        if url.startswith("https://") or not any(one.startswith("https://") for one in self.urls):
            self.urls = [url, *(one for one in self.urls if one != url)]

    def find(self) -> str:
        """The one that says that it leads. Raises `OSError` if none does within an election."""
        began, ask_s, why = time.monotonic(), _ASK_S, ""
        while time.monotonic() < began + PATIENCE_S:
            refused = 0
            for url in self.urls:
                try:
                    standing = self._ask(url, ask_s)
                except OSError as error:
                    refused += isinstance(error, ConnectionRefusedError)
                    why = why or str(error)
                    continue
                self.prefer(url if standing["role"] == "leader" else standing["leader"] or url)
                if standing["role"] == "leader":
                    return url
                why = f"{url} is standing by, and no leader answers; its /healthz may say why"
            if refused == len(self.urls):
                break
            # A leader that is frozen must not hold us up, and one that is busy must be heard.
            ask_s = min(max(time.monotonic() - began - 4.0, _ASK_S), _LONGEST_ASK_S)
            time.sleep(_PAUSE_S)
        raise OSError(why)

    def replaced(self, leader: str) -> bool:
        """Whether another says that it leads now."""
        for url in self.urls:
            try:
                if url != leader and self._ask(url, _ASK_S)["role"] == "leader":
                    self.prefer(url)
                    return True
            except OSError:
                continue
        return False
