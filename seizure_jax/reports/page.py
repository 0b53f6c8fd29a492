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

from seizure_jax.files import replacing, write_text
from seizure_jax.reports.tables.table import Table

SYNTHETIC = (
    "The model was trained on synthetic data. Its figures show that the software works, and nothing about real EEG."
)
_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader("seizure_jax.reports"), autoescape=True, trim_blocks=True)
_LISTING = ".report_files"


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


@dataclasses.dataclass
class Report:
    """A page whose tables and figures are also written as files, each under its name."""

    title: str
    lead: str
    notices: list[str]
    _sections: list[Section] = dataclasses.field(default_factory=list)
    _named: dict[str, str | Table | Picture] = dataclasses.field(default_factory=dict)

    def add(self, title: str, /, *text: str, **named: str | Table | Picture | None) -> None:
        """A section of text and then named parts. A part that is None is left out, and so is a section with none."""
        present = {name: part for name, part in named.items() if part}
        self._named |= present
        if text or present:
            self._sections.append(Section(title, [*text, *present.values()]))

    def add_folded(self, title: str, *parts: str | Table) -> None:
        if parts:
            self._sections.append(Section(title, parts, folded=True))

    def write(self, folder: Path) -> dict[str, Path]:
        """Returns the figures' paths by name."""
        self._remove_outdated(folder)
        figures = {}
        for name, part in self._named.items():
            if isinstance(part, Table):
                part.export(folder / "tables" / name)
            elif isinstance(part, Picture):
                figures[name] = folder / "figures" / f"{name}.png"
                with replacing(figures[name]) as temporary:
                    temporary.write_bytes(part.png)
        write_page(folder / "report.html", self.title, self.lead, self.notices, self._sections)
        return figures

    def _remove_outdated(self, folder: Path) -> None:
        """What the folder's last report made and this one does not would pass for this one's."""
        listing, names = folder / _LISTING, [name for name, part in self._named.items() if not isinstance(part, str)]
        # Older versions kept no list, and offered published figures for runs that do not compare.
        before = ["published"] * (folder / "report.html").is_file()
        before += listing.read_text(encoding="utf-8", errors="replace").split() if listing.is_file() else []
        for name in (name for name in before if name.isidentifier() and name not in names):
            for file in (f"tables/{name}.csv", f"tables/{name}.tex", f"figures/{name}.png"):
                (folder / file).unlink(missing_ok=True)
        write_text(listing, "".join(f"{name}\n" for name in names))


def write_page(path: Path, title: str, lead: str, notices: Sequence[str], sections: Sequence[Section]) -> None:
    write_template(path, "page.html", title=title, lead=lead, notices=notices, sections=sections)


def write_template(path: Path, name: str, **values: Any) -> None:
    write_text(path, _TEMPLATES.get_template(name).render(values))


def template_text(name: str) -> str:
    return importlib.resources.files("seizure_jax.reports").joinpath("templates", name).read_text(encoding="utf-8")
