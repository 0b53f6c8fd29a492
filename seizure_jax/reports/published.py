"""The papers' figures, offered only for a run on the same data under the same protocol."""

from seizure_jax.models import default_settings
from seizure_jax.runs.folder import RunFolder

_CHBMIT = {
    name: dict(zip(("sensitivity", "specificity", "f1", "precision", "accuracy"), values, strict=True))
    for name, values in {
        "adindrnn": (0.8880, 0.8860, 0.8871, 0.8869, 0.8870),
        "dindrnn": (0.8710, 0.8730, 0.8719, 0.8735, 0.8720),
        "aindrnn": (0.8600, 0.8870, 0.8721, 0.8856, 0.8735),
        "indrnn": (0.8730, 0.8670, 0.8707, 0.8708, 0.8700),
        "lstm": (0.8440, 0.8430, 0.8425, 0.8470, 0.8435),
        "cnn": (0.8480, 0.8100, 0.8305, 0.8256, 0.8290),
    }.items()
}
_DOG_1 = {"arnn": 0.979, "arnn_lstm": 0.745, "vit": 0.718, "cct": 0.973, "r_transformer": 0.971}


def published_figures(folder: RunFolder) -> dict[str, float] | None:
    """The corpus counts as the same only if it is whole, which the number of segments in a fold tells."""
    data, cv, model = (folder.config[section] for section in ("data", "cv", "model"))
    stored = {
        key: tuple(value) if isinstance(value, list) else value for key, value in model.items() if key != "recurrence"
    }
    if data["shuffle_labels"] or not stored.items() <= default_settings(model["name"]).items():
        return None
    rows = [row for row in folder.table("splits") if row["fold"] == "0"]
    shares = cv["validation_fraction"], cv["test_fraction"] if cv["protocol"] == "random" else 1 / cv["folds"]
    match data["corpus"], data["task"], data["segment_seconds"], len(rows), cv["protocol"], shares:
        case "chbmit", "seizure", 23, 1330, "random", (0.15, 0.15):
            return _CHBMIT.get(model["name"])
        case "upenn_mayo", "seizure", 1, 596, "random", (0, 0.25) if (
            rows[0]["patient"] == "Dog_1" and model["name"] in _DOG_1
        ):
            return {"accuracy": _DOG_1[model["name"]]}
        case "bonn", "seizure", 23.6, 500, "kfold", (0, 0.1) if model["name"] == "rcnn":
            return {"accuracy": 1.0, "specificity": 1.0}
    return None
