"""docs/reference/ is what the code says today."""

import seizure_jax
from scripts.reference import FOLDER, pages
from seizure_jax.config.schema import KEYS


def test_no_page_is_stale():
    assert {path: path.read_text(encoding="utf-8") for path in FOLDER.iterdir()} == pages(), "Run `make reference`."


def test_every_public_name_and_key_is_there():
    text = "".join(pages().values())
    names = [*set(seizure_jax.__all__) - {"nn"}, *(f"nn.{name}" for name in seizure_jax.nn.__all__)]
    assert [name for name in names if f"# {name}\n" not in text] == []
    assert [key for key in KEYS if f"`{key}`" not in text] == []
    assert "| None |" not in text, "An argument has no help."
