"""Keys follow content, and neither keys nor seeds change between releases."""

from dataclasses import dataclass, replace

import numpy as np
import pydantic
import pytest
from engine.toys import add_up, draw, task

from mpijeans.engine import derive_seed
from mpijeans.engine.tasks.hashes import KeyMaker


@dataclass(frozen=True)
class Profile:
    radii: np.ndarray


class Settings(pydantic.BaseModel):
    order: int = 3


def key(value, salt="salt", function=draw):
    return KeyMaker(salt).key(task(function, value=value))


def varied_values():
    zeros = [np.zeros(2), np.zeros((2, 1)), np.zeros(2, int), np.ones(2)]
    scalars = [1, 1.0, True, "1", None, "None"]
    containers = [[1], (1,), [[1]], ["a", "b"], ["a,b"], {"a": 1}, {"b": 1}, {"order": 3}]
    return [*zeros, *map(Profile, zeros), *scalars, *containers, Settings(), Settings(order=4)]


def test_different_arguments_have_different_keys_and_equal_ones_equal_keys():
    keys = [key(value) for value in varied_values()]
    assert len(set(keys)) == len(keys)
    maker = KeyMaker("salt")
    assert [maker.key(task(draw, value=value)) for value in varied_values()] == keys


def test_the_function_and_the_salt_count():
    assert len({key(1), key(1, salt="other"), key(1, function=add_up)}) == 3


def test_presentation_does_not_count():
    first = task(draw, a=np.arange(6.0)[::2], b=1.5)
    second = task(draw, b=np.float64(1.5), a=np.array([0.0, 2.0, 4.0]))
    second = replace(second, label="other", cost=9.0, environment={"A": "1"})
    assert KeyMaker("").key(first) == KeyMaker("").key(second)


def test_what_has_no_stable_identity_is_refused():
    with pytest.raises(TypeError, match="of type object"):
        key(object())
    with pytest.raises(TypeError, match="module-level"):
        key(1, function=lambda value: {})


def test_keys_and_seeds_are_pinned():
    assert key([Profile(np.ones(2)), Settings(), "ω"]).hex() == "5acc466c826483fd0e5f386883f7c4fb"
    assert derive_seed(1, "sweep", 2) == derive_seed(1, "sweep", np.int64(2)) == 6453155145651705914


def test_seeds_differ_and_fit_63_bits():
    identities = [(1,), (2,), (1, 2), (1, "2"), (1, "a", "b"), (1, "ab"), (1, "b", "a")]
    seeds = {derive_seed(*identity) for identity in identities}
    assert len(seeds) == len(identities)
    assert all(0 <= seed < 2**63 for seed in seeds)
