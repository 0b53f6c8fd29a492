import pytest

from benchmarks.by_events import CHANGES, config_of, require_same_folds
from seizure_jax.config.loading import checked
from tests.support.recordings import write


def test_folds_are_compared_by_their_patients_and_not_their_segments(tmp_path):
    splits = {
        "short": "0,train,0,ann\n0,train,1,ann\n0,test,2,bob\n",
        "long": "0,train,0,ann\n0,test,1,bob\n",
        "other": "0,validation,0,ann\n0,test,1,bob\n",
    }
    for name, lines in splits.items():
        write(tmp_path / name / "splits.csv", "fold,part,segment,patient\n" + lines)
    require_same_folds([tmp_path / "short", tmp_path / "long"])
    with pytest.raises(SystemExit, match="only one has ann in fold 0's train"):
        require_same_folds([tmp_path / name for name in splits])


@pytest.mark.parametrize("name", CHANGES)
def test_every_compared_config_is_valid(name):
    config = checked(config_of(name, "somewhere", ["recordings:elsewhere"], 3))
    assert (config.cv.protocol, config.cv.folds, config.detect.fa_per_24h) == ("patient", 3, 10)
