"""HTML pages made of text, tables and pictures. A page loads nothing from elsewhere, and escapes every name."""

import base64
import dataclasses
import importlib.resources
import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from seizure_jax.files import replacing, write_text
from seizure_jax.reports.tables.table import Table
from seizure_jax.runs.upgrade import UNLISTED_REPORT_FILES

if TYPE_CHECKING:  # `detect` writes pages without figures, and must start quickly
    from matplotlib.figure import Figure

SYNTHETIC = (
    "The model was trained on synthetic data. Its figures show that the software works, and nothing about real EEG."
)
_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader("seizure_jax.reports"), autoescape=True, trim_blocks=True)
_LISTING = ".report_files"


@dataclasses.dataclass(frozen=True)
class Picture:
    """A rendered figure and its caption."""

    png: bytes
    caption: str

    @classmethod
    def of(cls, figure: "Figure", caption: str) -> "Picture":
        data = io.BytesIO()
        figure.savefig(data, format="png", dpi=110)
        figure.clear()  # or its arrays would wait for the garbage collector
        return cls(data.getvalue(), caption)

    @property
    def base64(self) -> str:
        return base64.b64encode(self.png).decode()


@dataclasses.dataclass(frozen=True)
class Section:
    """A heading and what stands under it. A folded section opens on a click."""

    title: str
    content: Sequence[str | Table | Picture]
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
        """Adds a section: the text, and then the named items. None is left out, and so is an empty section."""
        present = {name: item for name, item in named.items() if item}
        self._named |= present
        if text or present:
            self._sections.append(Section(title, [*text, *present.values()]))

    def add_folded(self, title: str, *content: str | Table) -> None:
        if content:
            self._sections.append(Section(title, content, folded=True))

    def write(self, folder: Path) -> dict[str, Path]:
        """Writes report.html, its tables and its figures. Returns the figures' paths by name."""
        self._remove_outdated(folder)
        figures = {}
        for name, item in self._named.items():
            if isinstance(item, Table):
                item.export(folder / "tables" / name)
            elif isinstance(item, Picture):
                figures[name] = folder / "figures" / f"{name}.png"
                with replacing(figures[name]) as temporary:
                    temporary.write_bytes(item.png)
        write_page(folder / "report.html", self.title, self.lead, self.notices, self._sections)
        return figures

    def _remove_outdated(self, folder: Path) -> None:
        """Deletes the tables and figures that only the folder's last report had, or they would pass for this one's."""
        listing = folder / _LISTING
        current = [name for name, item in self._named.items() if not isinstance(item, str)]
        previous = list(UNLISTED_REPORT_FILES) if (folder / "report.html").is_file() else []
        if listing.is_file():
            previous += listing.read_text(encoding="utf-8", errors="replace").split()
        for name in previous:
            if name.isidentifier() and name not in current:  # an identifier cannot lead out of the folder
                for file in (f"tables/{name}.csv", f"tables/{name}.tex", f"figures/{name}.png"):
                    (folder / file).unlink(missing_ok=True)
        write_text(listing, "".join(f"{name}\n" for name in current))


def write_page(path: Path, title: str, lead: str, notices: Sequence[str], sections: Sequence[Section]) -> None:
    write_template(path, "page.html", title=title, lead=lead, notices=notices, sections=sections)


def write_template(path: Path, name: str, **values: Any) -> None:
    write_text(path, _TEMPLATES.get_template(name).render(values))


def template_text(name: str) -> str:
    return importlib.resources.files("seizure_jax.reports").joinpath("templates", name).read_text(encoding="utf-8")
