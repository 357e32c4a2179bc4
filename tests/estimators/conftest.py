import pytest

from skelchain.counting import corpus, tally


@pytest.fixture(params=["keys", "texts", "keys that outgrow their bits"])
def small_blocks(request, monkeypatch):
    monkeypatch.setattr(corpus, "BLOCK_SYMBOLS", 3)
    monkeypatch.setattr(tally, "KEY_BITS", {"keys": 63, "texts": 0}.get(request.param, 8))
