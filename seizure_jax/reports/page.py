"""Self-contained pages: no request, and every name escaped."""

import base64
import dataclasses
import importlib.resources
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from seizure_jax.files import write_text
from seizure_jax.reports.tables import Table

SYNTHETIC = (
    "The model was trained on synthetic data. Its figures show that the software works, and nothing about real EEG."
)
_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader("seizure_jax.reports"), autoescape=True, trim_blocks=True)


@dataclasses.dataclass(frozen=True)
class Picture:
    png: bytes
    caption: str

    @classmethod
    def of(cls, figure: Figure, caption: str) -> "Picture":
        data = io.BytesIO()
        figure.savefig(data, format="png", dpi=110)
        figure.clear()  # or its arrays would wait for the garbage collector
        return cls(data.getvalue(), caption)

    @property
    def base64(self) -> str:
        return base64.b64encode(self.png).decode()


@dataclasses.dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[str | Table | Picture]
    folded: bool = False


def write_page(path: Path, title: str, lead: str, notices: Sequence[str], sections: Sequence[Section]) -> None:
    write_template(path, "page.html", title=title, lead=lead, notices=notices, sections=sections)


def write_template(path: Path, name: str, **values: Any) -> None:
    write_text(path, _TEMPLATES.get_template(name).render(values))


def template_text(name: str) -> str:
    return importlib.resources.files("seizure_jax.reports").joinpath("templates", name).read_text(encoding="utf-8")
