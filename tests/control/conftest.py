import logging

import pytest


@pytest.fixture(autouse=True)
def _no_error_is_logged(caplog):
    yield
    assert not [one for one in caplog.get_records("call") if one.levelno >= logging.ERROR]
