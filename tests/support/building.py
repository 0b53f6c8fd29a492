import seizure_jax
from seizure_jax.data.dataset import Dataset


def config_for(corpus, source, **data):
    keys = {f"data.{key}": value for key, value in ({"source": source, "background_ratio": 0} | data).items()}
    return seizure_jax.load_config(f"adindrnn:{corpus}", keys)


def built(corpus, source, **data):
    return Dataset(seizure_jax.build(config_for(corpus, source, **data)))


def seizure_starts(dataset):
    return [(s.patient, s.recording, s.start_s) for s in dataset.segments if s.label == 1]
