"""From an mne.Raw to annotations on it. The Raw is read a stretch at a time, so it may be days long."""

from pathlib import Path

import mne

import seizure_jax
from tfds_builders.demo.corpus import write_new_patient

seizure_jax.train(seizure_jax.load_config("best:demo", {"cv.protocol": "patient", "cv.folds": 2}), "runs/best")
model = seizure_jax.load("runs/best")

recording = Path("new_patient.edf")  # a file of yours goes here
planted = write_new_patient(recording)
raw = mne.io.read_raw(recording).crop(tmin=20)
raw.info["bads"] = ["EEG O1-REF"]  # this model does without, and says so

start_s, stop_s, probability = model.probabilities(raw)
print(f"{len(probability)} windows; the likeliest starts {start_s[probability.argmax()]:g} s into the Raw.")

events = model.detect(raw)
for event in events:
    shares = model.drivers(raw, event["onset"], event["onset"] + event["duration"])
    print(f"{event['duration']:g} s of seizure at {event['onset']:g} s, most of all in {', '.join(list(shares)[:3])}.")

raw.set_annotations(events)  # raw.plot() now shows them
print("In the file's time, found:", raw.annotations.onset, "and planted:", [each.start_s for each in planted])
