"""Each model's saved state, as released, still opens. Run as a module, this adds the states of new models."""

from pathlib import Path

import numpy as np
import pytest

import filters
from filters.catalogue import MODELS
from streamer.schema.codec import decode_state, encode_state

FOLDER = Path(__file__).with_name("states-v1")
RETURNS = 0.01 * np.random.default_rng(0).standard_t(5, 201)


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_state_goes_on_where_it_stopped(name):
    stored, model = decode_state((FOLDER / name).read_bytes()), filters.create(name)
    model.restore(stored["state"])
    # Another CPU's vector instructions may round differently.
    assert model.update(stored["next_return"]).volatility == pytest.approx(stored["next_volatility"], rel=1e-3)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in MODELS:
        if not (FOLDER / name).exists():
            model = filters.create(name)
            model.run(RETURNS[:-1])
            stored = {"state": model.save(), "next_return": RETURNS[-1]}
            stored["next_volatility"] = model.update(RETURNS[-1]).volatility
            (FOLDER / name).write_bytes(encode_state(stored))
