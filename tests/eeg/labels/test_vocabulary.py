"""What labels mean, and how marks become seizures."""

import pytest

from seizure_jax import UserError
from seizure_jax.eeg.labels.text.vocabulary import Vocabulary
from tests.support.label_folders import ONE, check, edf, outcome, text

READINGS = {
    "seizure": "Seizure|SZ|sz3|Seizure #2|ictal|Anfall|crise épileptique|Crisis|発作|발작|Приступ|status epilepticus|"
    "non-convulsive seizure|Seizure T3-T5|seizure with eye deviation|sz_uo_m_tonic_clonic|Comment/seizure|"
    "Stimulus/seizure|seizure@@EEG Fp1-Ref|"
    "seizure during sleep|Seizure (left temporal)|Sz (Lt temp)|Seizure - pt staring|sz w/ head version",
    "focal seizure": "fnsz|sz_foc_ia_m_tonic|FIAS|FBTCS|F-BTC|focal to bilateral tonic-clonic seizure|complex partial",
    "generalised seizure": "GTCS|absence|sz_gen_nm|Generalized tonic-clonic seizure|grand mal|crise tonico-clonique",
    "seizure onset": "sz onset|SeizureStart|Seizure 2 begins|Anfallsbeginn|début de crise|sz_on|sz onset: turns away",
    "seizure end": "sz offset|End of seizure|seizure over|Anfallsende|fin de crise|seizure1_end",
    "EEG seizure onset": "EEG seizure onset|electrographic onset|UEO|eeg sz start",
    "clinical seizure onset": "clinical onset|Clinical seizure onset",
    "background": "bckg|Background|no seizure|non-seizure|Seizure free|no seizures seen|kein Anfall|pas de crise",
    "not a seizure": "impd|Eyes closed|artefact|post-ictal slowing|Interictal spikes|PNES|non-epileptic seizure|"
    "not a seizure|good data segment|BAD_muscle|Sleep stage N2|photic 10 Hz|focal slowing|Recording starts|HV on|"
    "background activity",
    "doubtful": "seizure?|possible seizure|r/o seizure|Seizure-like|anti-seizure medication|siezure|GTCS?|absence?|"
    "seizure, no EEG change|history of seizures|sz_foc possible|onset|PNES vs seizure|V.a. Anfall|"
    "sz onset (not sure)|seizure onset zone|tonic-clonic, then postictal",
    "a detector's mark": "@SeizureDetected(P14) p=0.9|Seizure detection|@Seizure",
    "unknown": "Trawiad|event|3|spike and wave|Trawiad in sleep|rhythmic theta|EEG start|artifact?|eye deviation|"
    "3 cps|focal activity|bad spell",
}


@pytest.mark.parametrize("reading", READINGS)
def test_built_in_words(reading):
    labels = READINGS[reading].split("|")
    assert {label: str(Vocabulary().read(label)) for label in labels} == dict.fromkeys(labels, reading)


@pytest.mark.parametrize(
    ("seizure", "ignore", "label", "reading"),
    [
        ("trawiad", "", "TRAWIAD", "seizure"),
        ("trawiad", "", "Trawiad 2 end", "seizure end"),
        ("trawiad", "", "no trawiad", "background"),
        ("trawiad", "", "trawiad?", "doubtful"),
        ("trawiad", "", "post trawiad", "doubtful"),
        ("trawiad", "", "trawiadau", "unknown"),
        ("SeizureDetected", "", "@SeizureDetected(P14) p=0.9", "seizure"),
        ("@SeizureDetected*", "", "@SeizureDetected(P14) p=0.9", "seizure"),
        ("@Seizure.*", "", "@SeizureDetected(P14) p=0.9", "seizure"),
        ("@SeizureDetected(P14) p=0.9", "", "@SeizureDetected(P14) p=0.9", "seizure"),
        ("^E[12]$", "", "e2", "seizure"),
        ("1", "", "1", "seizure"),
        ("1", "", "sleep stage 1", "not a seizure"),
        ("", "seizure?", "Seizure?", "ignored"),
        ("", "seizure?", "seizure", "seizure"),
        ("", "nurse", "Nurse in room", "ignored"),
        ("", "nurse", "nurse saw seizure", "doubtful"),
        ("", "subclinical seizure", "Subclinical seizure", "ignored"),
    ],
)
def test_the_users_words(seizure, ignore, label, reading):
    assert str(Vocabulary([seizure], [ignore]).read(label)) == reading


def test_words_that_cannot_be_meant():
    with pytest.raises(UserError, match="no regular expression"):
        Vocabulary(["sz[0-9"])
    with pytest.raises(UserError, match="'event' is among both"):
        Vocabulary(["Event"], ["event"])


MARKS = [
    ([(10, 10, "Seizure"), (40, 10, "GTCS")], [(10, 20), (40, 50)]),
    ([(0, 0, "Background"), (10, 20, "Anfall")], ONE),
    ([(10, 0, "sz onset"), (30, 0, "sz offset"), (32, 0, "post-ictal slowing")], ONE),
    ([(10, 0, "EEG seizure onset"), (14, 0, "clinical seizure onset"), (30, 0, "seizure end")], ONE),
    ([(6, 0, "clinical onset"), (10, 0, "EEG onset"), (25, 0, "clinical end"), (30, 0, "EEG offset")], ONE),
    ([(10, 0.004, "sz onset"), (30, 0.004, "sz offset")], ONE),
    ([(10, 1, "sz onset"), (30, 1, "sz offset")], ONE),
    ([(10, 0, "Seizure"), (15, 0, "tonic"), (20, 0, "seizure spreads?"), (30, 0, "seizure end")], ONE),
    ([(10, 20, "seizure"), (14, 0, "clinical onset"), (30, 0, "seizure end"), (59, 0, "EEG end")], ONE),
    ([(10, 0, "sz 1 start"), (20, 0, "sz 1 end"), (20, 0, "sz 2 start"), (30, 0, "sz 2 end")], ONE),
    ([(10, 20, "seizure"), (40, 10, "nurse in room")], ONE),
    ([(10, 20, "seizure"), (45, 0, "Patient Event")], ONE),
    ([(10, 20, "seizure"), (40, 10, "typical spell")], "--seizure-labels"),
    ([(10, 20, "seizure"), (40, 0, "event start"), (50, 0, "event end")], "--seizure-labels"),
    ([(10, 0, "sz onset"), (40, 0, "sz onset"), (50, 0, "sz offset")], "neither a duration nor"),
    ([(10, 0, "sz 1 onset"), (50, 0, "sz 2 offset")], "has no start"),
    ([(10, 20, "seizure"), (50, 0, "sz offset")], "has no start"),
    ([(10, 20, "seizure"), (45, 0, "possible seizure")], "seizure"),
    ([(0, 0, "Background"), (10, 20, "Trawiad")], "--seizure-labels"),
    ([(0, 0, "Background"), (10, 0, "Trawiad start"), (30, 0, "Trawiad end")], "--seizure-labels"),
    ([(0, 0, "no seizure"), (10, 20, "@SeizureDetected(P14) p=0.9")], "another detector's mark"),
]


@pytest.mark.parametrize(("marks", "expected"), MARKS)
@pytest.mark.parametrize("form", ["notes", "export"])
def test_notes_and_their_export_give_the_same_seizures(tmp_path, marks, expected, form):
    edf(tmp_path / "a.edf", marks if form == "notes" else None)
    if form == "export":
        rows = (f"{onset:+.7f},{duration or ''},{label}" for onset, duration, label in marks)
        text(tmp_path / "a_annotations.txt", "Onset,Duration,Annotation", *rows)
    check(outcome(tmp_path), expected)


def test_another_detectors_mark_counts_only_when_named(tmp_path):
    edf(tmp_path / "a.edf", [(10, 20, "@SeizureDetected(P14) p=0.9")])
    check(outcome(tmp_path), "nothing says where")
    check(outcome(tmp_path, seizure_labels=["@SeizureDetected*"]), ONE)
