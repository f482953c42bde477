"""A document as a Word file, in real styles, on the user's own template if there is one."""

import io
import zipfile
from datetime import datetime
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Emu, Inches, Mm, Pt, RGBColor

from psdesign.reports.content import Document

MARKER = "{{report}}"  # a template's paragraph of only this is where the report goes
_W, _ACCENT, _MUTED = nsdecls("w"), "0B6AA8", "56626E"
_EPOCH = datetime(2000, 1, 1)  # so that equal results give equal files
# Each paragraph style's size, boldness and colour, and the space before and after it.
_STYLES = {
    "Normal": (9.5, False, "1C2733", 0, 5),
    "Title": (20, True, "1C2733", 0, 3),
    "Subtitle": (11, False, _MUTED, 0, 5),
    "Heading 1": (13, True, _ACCENT, 14, 5),
    "Heading 2": (10.5, True, "1C2733", 10, 3),
    "Caption": (8.5, True, _MUTED, 7, 3),
    "List Bullet": (9.5, False, "1C2733", 0, 2),
    "Note": (8.5, False, _MUTED, 3, 5),
    "Table Text": (8, False, "1C2733", 1, 1),
    "Key Figure": (15, True, "1C2733", 0, 0),
    "Footer": (8, False, _MUTED, 0, 0),
    "toc 1": (9.5, False, "1C2733", 0, 1),
}
_STYLE_OF = {"heading": "Heading 2", "bullet": "List Bullet", "note": "Note"}
_TABLE_STYLE = f"""<w:style {_W} w:type="table" w:customStyle="1" w:styleId="ReportTable">
<w:name w:val="Report Table"/><w:tblPr><w:tblBorders>
<w:bottom w:val="single" w:sz="4" w:color="C5CDD5"/>
<w:insideH w:val="single" w:sz="4" w:color="DFE4E9"/>
</w:tblBorders>
<w:tblCellMar><w:left w:w="60" w:type="dxa"/><w:right w:w="60" w:type="dxa"/></w:tblCellMar>
</w:tblPr><w:tblStylePr w:type="firstRow"><w:rPr><w:b/></w:rPr>
<w:tcPr><w:shd w:val="clear" w:color="auto" w:fill="EEF4F9"/></w:tcPr></w:tblStylePr>
<w:tblStylePr w:type="lastRow"><w:rPr><w:b/></w:rPr></w:tblStylePr></w:style>"""


def word_file(document: Document, pngs: dict[str, bytes], template: bytes | None) -> bytes:
    """`pngs` are the figures, by their stems."""
    content, writer = document.as_text(), _Writer(document, template)
    writer.title(content, document.logo)
    for number, section in enumerate(content["sections"]):
        if number == 1:
            writer.contents([each["title"] for each in content["sections"]])
        writer.paragraph(_run(section["title"]), "Heading 1", bookmark=number)
        for block in section["blocks"]:
            writer.block(block, pngs)
    return writer.saved(content["title"])


def _run(text: str, *, bold: bool = False) -> str:
    lines = (f'<w:t xml:space="preserve">{escape(line)}</w:t>' for line in text.split("\n"))
    return f"<w:r>{'<w:rPr><w:b/></w:rPr>' if bold else ''}{'<w:br/>'.join(lines)}</w:r>"


def _field_edge(kind: str) -> str:
    return f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>'


def _field_start(code: str) -> str:
    instruction = f'<w:r><w:instrText xml:space="preserve"> {code} </w:instrText></w:r>'
    return _field_edge("begin") + instruction + _field_edge("separate")


def _field(code: str, shown: object) -> str:
    """Something that Word keeps up to date, such as a caption's number."""
    return _field_start(code) + _run(str(shown)) + _field_edge("end")


class _Writer:
    """Adds to a Word document. Tables are written as XML, since python-docx is slow at cells."""

    def __init__(self, document: Document, template: bytes | None) -> None:
        self._file = file = docx.Document(io.BytesIO(template) if template else None)
        marked = [p for p in file.paragraphs if p.text.strip() == MARKER]
        last = (
            file.paragraphs[-1:]
            if file.paragraphs and not file.element.body.xpath("w:p[last()]//w:r")
            else []
        )
        self._anchor = next(iter([*marked, *last]), None) or file.add_paragraph()
        page = file.sections[-1]
        if not template:
            size = (Inches(8.5), Inches(11)) if document.is_letter else (Mm(210), Mm(297))
            page.page_width, page.page_height = size
            page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(18)
            page.footer_distance = Mm(9)
        margins = (page.left_margin or Mm(25)) + (page.right_margin or Mm(25))
        self._width = Emu((page.page_width or Mm(210)) - margins)
        self._ids = {name: self._style(name, restyle=not template) for name in _STYLES}
        if "Report Table" not in file.styles:
            file.styles.element.append(parse_xml(_TABLE_STYLE))
        self._ids["table"] = file.styles["Report Table"].style_id
        self._has_bullets = bool(file.styles["List Bullet"].element.xpath(".//w:numPr"))
        self._has_own_footer = bool(template)

    def _style(self, name: str, *, restyle: bool) -> str:
        """A style's ID. A template's own styles stay as they are, and those it lacks are added."""
        styles, (size, bold, colour, before, after) = self._file.styles, _STYLES[name]
        is_new = name not in styles
        style = (
            styles.add_style(
                name,
                WD_STYLE_TYPE.PARAGRAPH,
                builtin=name not in ("Note", "Table Text", "Key Figure"),
            )
            if is_new
            else styles[name]
        )
        if is_new and name != "Normal":
            style.base_style = styles["Normal"]
        if restyle:
            for themed in style.element.xpath(
                ".//w:rFonts | .//w:pBdr | .//w:rPr/w:spacing | .//w:i"
            ):
                themed.getparent().remove(themed)
            style.font.name = "Arial" if name == "Normal" else None
        if is_new or restyle:
            style.font.size, style.font.bold = Pt(size), bold or None
            style.font.color.rgb = RGBColor.from_string(colour)
            form = style.paragraph_format
            form.space_before, form.space_after, form.line_spacing = Pt(before), Pt(after), 1.0
        if is_new and name.startswith("Heading"):
            style.paragraph_format.keep_with_next = True
            style.element.pPr.append(parse_xml(f'<w:outlineLvl {_W} w:val="{int(name[-1]) - 1}"/>'))
        return str(style.style_id)

    def _paragraph_xml(self, runs: str, style: str, more: str = "") -> str:
        styled = f"<w:pStyle w:val={quoteattr(self._ids[style])}/>"
        return f"<w:p {_W}><w:pPr>{styled}{more}</w:pPr>{runs}</w:p>"

    def _add(self, xml: str) -> None:
        self._anchor._p.addprevious(parse_xml(xml))

    def paragraph(self, runs: str, style: str, more: str = "", bookmark: int | None = None) -> None:
        if bookmark is not None:
            mark = f'w:id="{90_000 + bookmark}"'
            start = f'<w:bookmarkStart {mark} w:name="_Toc9{bookmark:05d}"/>'
            runs = f"{start}{runs}<w:bookmarkEnd {mark}/>"
        self._add(self._paragraph_xml(runs, style, more))

    def _picture(self, png: bytes, description: str, **size: int) -> Any:
        paragraph = self._anchor.insert_paragraph_before()
        paragraph.paragraph_format.keep_with_next, paragraph.paragraph_format.space_before = (
            True,
            Pt(6),
        )
        picture = paragraph.add_run().add_picture(io.BytesIO(png), **size)
        picture._inline.docPr.set("descr", description)
        return picture

    def title(self, content: dict[str, Any], logo: bytes | None) -> None:
        if logo and (shape := self._picture(logo, "Logo", height=Mm(14))).width > Mm(70):
            shape.width, shape.height = Mm(70), round(Mm(14) * Mm(70) / shape.width)
        self.paragraph(_run(content["title"]), "Title")
        if content["subject"]:
            self.paragraph(_run(content["subject"]), "Subtitle")
        rows = [
            [
                self._paragraph_xml(_run(label, bold=True) + _run(f"\n{value}"), "Table Text")
                for label, value in row
            ]
            for row in content["title_block"]
        ]
        self._grid(rows, [1 / len(rows[0])] * len(rows[0]))
        if not self._has_own_footer:
            footer = self._file.sections[-1].footer.paragraphs[0]._p
            runs = (
                _run(f"{content['title']}  ·  page ")
                + _field("PAGE", 1)
                + _run(" of ")
                + _field("NUMPAGES", 1)
            )
            footer.getparent().replace(footer, parse_xml(self._paragraph_xml(runs, "Footer")))

    def contents(self, titles: list[str]) -> None:
        """A table of contents with links. It has no page numbers, which only Word can work out."""
        self.paragraph(_run("Contents", bold=True), "Normal", "<w:keepNext/><w:pageBreakBefore/>")
        for number, title in enumerate(titles):
            link = f'<w:hyperlink w:anchor="_Toc9{number:05d}">{_run(title)}</w:hyperlink>'
            start = _field_start(r'TOC \o "1-1" \h \n') * (number == 0)
            is_last = number == len(titles) - 1
            self.paragraph(
                start + link + _field_edge("end") * is_last,
                "toc 1",
                ("<w:keepNext/>" if not is_last else ""),
            )

    def block(self, block: dict[str, Any], pngs: dict[str, bytes]) -> None:
        if block["kind"] == "text":
            label = _run(f"{block['label']} ", bold=True) if block["label"] else ""
            bullet = "• " if block["style"] == "bullet" and not self._has_bullets else ""
            style = _STYLE_OF.get(block["style"], "Normal")
            spaced = '<w:spacing w:before="120"/>' if style == "Normal" else ""
            self.paragraph(
                label + _run(bullet + block["text"]),
                style,
                ("<w:keepNext/>" if block["leads"] else "") + spaced,
            )
        elif block["kind"] == "picture":
            self._picture(pngs[block["stem"]], block["caption"], width=self._width)
            self._caption("Figure", block["number"], block["caption"])
        elif block["kind"] == "headlines":
            styles = "Table Text", "Key Figure", "Table Text"
            cells = [
                "".join(map(self._paragraph_xml, map(_run, each), styles))
                for each in block["figures"]
            ]
            self._grid([cells], [1 / len(cells)] * len(cells), has_header=True)
        else:
            self._table(block)

    def _caption(self, kind: str, number: int, text: str) -> None:
        runs = _run(f"{kind} ") + _field(rf"SEQ {kind} \* ARABIC", number) + _run(f". {text}")
        self.paragraph(runs, "Caption", f'<w:keepNext w:val="{int(kind == "Table")}"/>')

    def _table(self, block: dict[str, Any]) -> None:
        self._caption("Table", block["number"], block["title"])
        lines, rows = [block["headers"], *block["rows"]], []
        for number, line in enumerate(lines):
            is_kept = block["on_one_page"] or number < 3 or number > len(lines) - 4
            keep = (
                "<w:keepNext/>" if is_kept and (number < len(lines) - 1 or block["leads"]) else ""
            )
            sides = [
                keep + ('<w:jc w:val="right"/>' if numeric else "") for numeric in block["numeric"]
            ]
            rows.append(
                [
                    self._paragraph_xml(_run(c), "Table Text", s)
                    for c, s in zip(line, sides, strict=True)
                ]
            )
        self._grid(rows, block["widths"], has_header=True, has_total=block["total"])

    def _grid(
        self, rows: list[list[str]], shares: list[float], *, has_header: bool = False,
        has_total: bool = False,
    ) -> None:  # fmt: skip
        widths = [round(share * self._width.twips) for share in shares]
        look = f'w:val="{0x600 + 0x20 * has_header + 0x40 * has_total:04X}"'
        look += f' w:firstRow="{int(has_header)}" w:lastRow="{int(has_total)}"'
        parts = [
            f'<w:tbl {_W}><w:tblPr><w:tblStyle w:val="{self._ids["table"]}"/>',
            f'<w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblLayout w:type="fixed"/>',
            f"<w:tblLook {look}/></w:tblPr><w:tblGrid>",
            *(f'<w:gridCol w:w="{width}"/>' for width in widths),
            "</w:tblGrid>",
        ]
        for number, row in enumerate(rows):
            repeats = "<w:tblHeader/>" if has_header and number == 0 and len(rows) > 1 else ""
            parts.append(f"<w:tr><w:trPr><w:cantSplit/>{repeats}</w:trPr>")
            for width, cell in zip(widths, row, strict=True):
                parts.append(
                    f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/></w:tcPr>{cell}</w:tc>'
                )
            parts.append("</w:tr>")
        self._add("".join([*parts, "</w:tbl>"]))

    def saved(self, title: str) -> bytes:
        self._anchor.clear()
        self._anchor.style = self._file.styles["Table Text"]
        properties, written, buffer = self._file.core_properties, io.BytesIO(), io.BytesIO()
        properties.title, properties.created, properties.modified = title[:255], _EPOCH, _EPOCH
        properties.author = properties.comments = properties.last_modified_by = ""
        self._file.save(written)
        with zipfile.ZipFile(written) as source, zipfile.ZipFile(buffer, "w") as copy:
            for name in source.namelist():
                packing = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
                copy.writestr(zipfile.ZipInfo(name), source.read(name), packing)
        return buffer.getvalue()
