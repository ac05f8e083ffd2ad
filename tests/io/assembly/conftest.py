import pytest

from mtc_fast.blocks import blocks


@pytest.fixture
def one_location_a_block(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SERIES", 1)
