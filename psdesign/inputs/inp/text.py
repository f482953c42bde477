"""An EPANET file as lines in sections, to be edited without losing the user's comments."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

Tokens = Sequence[str]
Field = str | float

_TOKEN = re.compile(r'"([^"]*)"?|([^ \t]+)')
_MAX_LINE_LENGTH = 250  # EPANET reads 1,024 bytes a line, and a character may take four
_PROSE_SECTIONS = ("", "TITLE", "LABELS", "BACKDROP")
_NEW_ID_BYTES = 30  # EPANET allows 31, but then loses track of a curve


class Line(NamedTuple):
    """A line of the file. `tokens` are the words of its data, without the comment."""

    text: str
    number: int  # in the user's file; 0 for a line that psdesign added
    tokens: tuple[str, ...]

    @property
    def comment(self) -> str:
        _, mark, comment = self.text.partition(";")
        return mark + comment

    def with_fields(self, fields: Iterable[Field]) -> "Line":
        """This line with other data, keeping its comment and number."""
        return parse_line(f"{join_fields(fields)}  {self.comment}".rstrip(), self.number)

    def set_aside(self) -> "Line":
        """This line, commented out."""
        return Line(f";{self.text}", self.number, ())


def parse_line(text: str, number: int = 0) -> Line:
    """Split a line into tokens. Text in double quotes is one token."""
    data = text.partition(";")[0]
    if '"' in data:
        return Line(text, number, tuple(a or b for a, b in _TOKEN.findall(data)))
    return Line(text, number, tuple(data.split()))


def join_fields(fields: Iterable[Field]) -> str:
    """Fields as a line of data, with quotes round any that is empty or has a space."""
    words = [f if isinstance(f, str) else f"{f:.10g}" for f in fields]
    return " " + "  ".join(
        f'"{word}"' if not word or " " in word or "\t" in word else word for word in words
    )


def starts_with(tokens: Tokens, *keywords: str) -> bool:
    """Whether the tokens begin with these stems, in any letter case, as EPANET matches them."""
    pairs = zip(tokens, keywords, strict=False)
    return len(tokens) >= len(keywords) and all(t.upper().startswith(k) for t, k in pairs)


@dataclass
class Section:
    """A section's header, such as [PIPES], and the lines under it."""

    name: str  # upper case, without brackets; empty for what precedes the first header
    header: Line
    lines: list[Line]


@dataclass
class InpText:
    """The editable text of a network. `copy` it before an edit that others must not see."""

    path: Path
    sections: list[Section]
    encoding: str = "utf-8"

    @classmethod
    def parse(cls, content: str, path: Path) -> "InpText":
        """Split a file's text into sections, ignoring whatever follows [END]."""
        sections = [Section("", Line("", 0, ()), [])]
        for number, text in enumerate(content.rstrip().split("\n"), 1):
            line = parse_line(text, number)
            header = line.tokens and line.tokens[0].startswith("[")
            if header and (name := re.fullmatch(r"\[ *([\w -]*?) *\].*", " ".join(line.tokens))):
                sections.append(Section(name[1].upper(), line, []))
                if name[1].upper() == "END":
                    break
            else:
                sections[-1].lines.append(line)
        return cls(path, sections)

    def copy(self) -> "InpText":
        return replace(self, sections=[replace(s, lines=list(s.lines)) for s in self.sections])

    def without_drawing(self) -> "InpText":
        """A copy without coordinates, labels and tags, which EPANET opens faster."""
        drawing = ("COORDINATES", "VERTICES", "LABELS", "BACKDROP", "TAGS")
        return replace(self, sections=[s for s in self.sections if s.name not in drawing]).copy()

    def rows(self, *names: str) -> Iterator[Line]:
        """The lines that hold data, in these sections."""
        for section in self.sections:
            if section.name in names:
                yield from (line for line in section.lines if line.tokens)

    def last_row(self, section: str, name: str) -> Line | None:
        """The last row of a section that begins with this ID. One just added is found at once."""
        for part in reversed(self.sections):
            for row in reversed(part.lines if part.name == section else ()):
                if row.tokens[:1] == (name,):
                    return row
        return None

    def rewrite(self, name: str, edit: Callable[[Tokens], Sequence[Field] | None]) -> list[Line]:
        """Apply `edit` to each row of section `name`, and return the changed rows as they were.

        `edit` returns the row's new fields, None to keep the row, or no fields to comment it out.
        """
        changed = []
        for section in self.sections:
            if section.name != name:
                continue
            for index, line in enumerate(section.lines):
                if line.tokens and (fields := edit(line.tokens)) is not None:
                    section.lines[index] = line.with_fields(fields) if fields else line.set_aside()
                    changed.append(line)
        return changed

    def drop(self, name: str, unwanted: Callable[[Tokens], bool]) -> list[Line]:
        """Comment out the unwanted rows of section `name`, and return them as they were."""
        return self.rewrite(name, lambda tokens: () if unwanted(tokens) else None)

    def extend(self, name: str, new: Iterable[Line]) -> None:
        """Put lines after the last one of their section, which is made where it is missing."""
        lines = self._section(name).lines
        at = len(lines)
        while at and not lines[at - 1].text.strip():
            at -= 1
        lines[at:at] = new

    def add(self, name: str, *fields: Field, comment: str = "") -> None:
        """Append a row to section `name`; or only a comment, where there are no fields."""
        remark = f"  ;{comment}" if comment else ""
        self.extend(name, [parse_line(join_fields(fields) + remark if fields else f";{comment}")])

    def add_pattern(self, name: str, values: Sequence[float]) -> None:
        for start in range(0, len(values), 6):
            self.add("PATTERNS", name, *values[start : start + 6])

    def option(self, name: str, *keywords: str) -> Tokens:
        """The values that follow these keywords. The last line counts, as in EPANET."""
        matches = [r.tokens for r in self.rows(name) if starts_with(r.tokens, *keywords)]
        return matches[-1][len(keywords) :] if matches else ()

    def set_option(self, name: str, keywords: str, value: Field) -> None:
        """Set an option in section `name`, rewriting its line or else adding one."""
        words = keywords.split()
        stems = [word[:4].upper() for word in words]
        if not self.rewrite(name, lambda t: [*words, value] if starts_with(t, *stems) else None):
            self.add(name, *words, value)

    def ids(self, *names: str) -> set[str]:
        """The IDs, or first tokens, of the rows in these sections."""
        return {line.tokens[0] for line in self.rows(*names)}

    def lines(self) -> list[Line]:
        """Every line in order, headers and comments included."""
        return [
            line
            for section in self.sections
            for line in ([section.header] if section.name else []) + section.lines
        ]

    def to_bytes(self) -> bytes:
        """The file's content, in its encoding and in a form that EPANET reads safely."""
        texts = [
            _safe_for_epanet(line, is_prose=section.name in _PROSE_SECTIONS)
            for section in self.sections
            for line in ([section.header] if section.name else []) + section.lines
        ]
        return "\n".join([*texts, ""]).encode(self.encoding, "replace")

    def _section(self, name: str) -> Section:
        """The last section of this name. A missing one is inserted where EPANET can read it."""
        for section in reversed(self.sections):
            if section.name == name:
                return section
        section = Section(name, parse_line(f"[{name}]"), [parse_line("")])
        later = (i for i, s in enumerate(self.sections) if reading_rank(s) > reading_rank(section))
        self.sections.insert(next(later, len(self.sections)), section)
        return section


def _safe_for_epanet(line: Line, *, is_prose: bool) -> str:
    """The line's text, rewritten where it is too long or has quotation marks.

    EPANET miscounts the characters of a quoted ID, and reads on past the end of the data by about
    as many as the ID has. Blanks at the start of a comment are what it then finds.
    """
    quoted = '"' in line.text and not is_prose and '"' in line.text.partition(";")[0]
    if len(line.text) <= _MAX_LINE_LENGTH and not quoted:
        return line.text
    data, comment = join_fields(line.tokens), line.comment
    if overrun := sum(len(token.encode()) for token in line.tokens if quoted and " " in token):
        data, comment = f"{data}  ;{' ' * overrun}", comment[1:].lstrip()
    return data + comment[: max(0, _MAX_LINE_LENGTH - len(data))]


def rule_lines(text: InpText) -> list[list[Line]]:
    """The rows of [RULES], in a list for each rule."""
    rules: list[list[Line]] = []
    for row in text.rows("RULES"):
        if starts_with(row.tokens, "RULE"):
            rules.append([])
        if rules:
            rules[-1].append(row)
    return rules


NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")


def reading_rank(section: Section) -> int:
    """A section's sort key: EPANET must read nodes, then links, then whatever names them."""
    if section.name in ("", "TITLE"):
        return 0
    if section.name in NODE_SECTIONS:
        return 1
    return 2 if section.name in LINK_SECTIONS else 4 if section.name == "END" else 3


class Namer:
    """Makes IDs that EPANET accepts and that the network does not use yet."""

    def __init__(self, text: InpText) -> None:
        names = text.ids(*NODE_SECTIONS, *LINK_SECTIONS, "PATTERNS", "CURVES")
        self._taken = {name.upper() for name in names}

    def __call__(self, stem: str, suffix: str = "") -> str:
        """A new ID from `stem` and `suffix`, shortened to fit and numbered if it is taken."""
        attempt = 1
        while True:
            tail = suffix + (str(attempt) if attempt > 1 else "")
            head = re.sub(r'[\s;"]', "_", stem).encode()[: _NEW_ID_BYTES - len(tail)]
            name = head.decode(errors="ignore") + tail
            if name.upper() not in self._taken:
                self._taken.add(name.upper())
                return name
            attempt += 1
