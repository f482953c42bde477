"""A document as one HTML file that works offline, as a PDF, and its figures as PNG."""

import base64
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
import typst
from jinja2 import Environment

from psdesign.files import scratch_folder
from psdesign.reports.content import Document

_TEMPLATES = Path(__file__).with_name("templates")
_FONTS = Path(mpl.get_data_path()) / "fonts" / "ttf"
_PNG_PPI = 150
_FIGURE_PAGES = """
#set page(width: auto, height: auto, margin: 0pt, fill: white)
#for stem in json("content.json").stems { page(image(stem + ".svg")) }
"""


def html(document: Document) -> bytes:
    """The report as one HTML page, with its figures embedded."""
    environment = Environment(autoescape=True, trim_blocks=True)
    template = environment.from_string((_TEMPLATES / "report.html.j2").read_text("utf-8"))
    pictures = {stem: base64.b64encode(p.svg).decode() for stem, p in document.pictures.items()}
    logo = base64.b64encode(document.logo or b"").decode()
    return template.render(**document.as_text(), pictures=pictures, logo=logo).encode()


def pdf(document: Document) -> bytes:
    """The report as a PDF."""
    source = (_TEMPLATES / "report.typ").read_text("utf-8")
    with _typst_compiler(document, source) as compiler:
        return bytes(compiler.compile(format="pdf"))  # type: ignore[arg-type]


def pngs(document: Document) -> dict[str, bytes]:
    """Each figure as a PNG, by file stem. Typst draws the SVGs faster than Matplotlib could."""
    with _typst_compiler(document, _FIGURE_PAGES) as compiler:
        pages = compiler.compile(format="png", ppi=_PNG_PPI) or []
    return dict(
        zip(document.pictures, [pages] if isinstance(pages, bytes) else pages, strict=False)
    )


@contextmanager
def _typst_compiler(document: Document, source: str) -> Iterator[typst.Compiler]:
    """A Typst compiler for `source`, in a temporary folder with the document's text and figures."""
    content = document.as_text() | {"stems": list(document.pictures)}
    content |= {
        "paper": "us-letter" if document.is_letter else "a4",
        "has_logo": bool(document.logo),
    }
    text = json.dumps(content, ensure_ascii=False)
    files = {f"{stem}.svg": picture.svg for stem, picture in document.pictures.items()}
    files |= {"content.json": text.encode(), "report.typ": source.encode()}
    with scratch_folder(files | {"logo.png": document.logo or b""}) as folder:
        # The machine's fonts are slow to list, and needed only for scripts that DejaVu lacks.
        covered = all(char < "\u0600" or "\u2000" <= char < "\u2c00" for char in set(text))
        yield typst.Compiler(
            str(folder / "report.typ"), font_paths=[str(_FONTS)], ignore_system_fonts=covered
        )
