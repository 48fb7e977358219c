import json

import pytest

from ryu_qos_app import long_json


@pytest.mark.parametrize("count", [0, 200, 201, 400, 1001])
def test_the_pieces_are_small_and_make_the_same_text(count):
    items = [{"é": (n, None)} for n in range(count)]
    value = {"id": 1, 'a"': items, "inner": {"items": items}, "empty": {}}
    assert long_json.dumps(value) == json.dumps(value)
    assert max(map(len, long_json.pieces(value))) < 12_000
