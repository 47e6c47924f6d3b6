import pytest

from twin.errors import InputError


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("{r: {max_flow: 1}}", "Did you mean 'R'"),
        ("{T: {max_flow: 1}}", "not a reservoir"),
        ("{R: {max_flow: -1}}", "out of range"),
        ("{R: {supply: [[6h, 30h]]}}", "set `repeat`"),
        ("{R: {supply: [[6h, 6h]]}}", "ends when it starts"),
        ("{R: {repeat: 0}}", "too short"),
    ],
)
def test_bad_keys_are_refused(scenario, keys, message):
    with pytest.raises(InputError, match=message):
        scenario(f"sources: {keys}")
