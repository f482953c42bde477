"""A first reading of the user's network in a process of its own, with EPANET's reasons."""

import re
import subprocess
import sys
from pathlib import Path

from psdesign.engine.library import LIBRARY_PATH, native_path
from psdesign.engine.project import FIRST_ERROR, error_text, scratch_copy
from psdesign.errors import InputError
from psdesign.inputs.inp.text import LINK_SECTIONS, NODE_SECTIONS, InpText, parse_line

_CURES = {
    201: "Check the line's keywords and its number of values.",
    202: "Give a number in its range.",
    203: "Add that node, or correct its ID.",
    204: "Add that link, or correct its ID.",
    205: "Add that pattern, or correct its ID.",
    206: "Add that curve, or correct its ID.",
    215: "Rename one of the two.",
    224: "Add the source as a reservoir.",
    233: "Connect or delete it.",
    234: "Connect or delete it.",
    252: "An ID has at most 31 bytes, and no space or semicolon.",
}
_SUMMARIES = (110, 200)  # these only say that there were other errors


def screen(text: InpText) -> None:
    """Raise an InputError with every fault that EPANET finds in `text`."""
    content = text.to_bytes()
    with scratch_copy(content) as path:
        report = path.with_suffix(".rpt")
        script = Path(__file__).with_name("open_once.py")
        files = [native_path(file).hex() for file in (path, report)]
        try:
            run = subprocess.run(
                [sys.executable, "-I", "-S", str(script), str(LIBRARY_PATH), *files],
                capture_output=True,
                cwd=path.parent,
                timeout=20 + len(content) / 200_000,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"{text.path}: EPANET did not finish one solve of it. Check [OPTIONS] Trials."
            ) from None
        said = report.read_bytes().decode(text.encoding, "replace") if report.exists() else ""
    code = int(run.stdout) if run.returncode == 0 else None
    if code is not None and code < FIRST_ERROR:
        return
    reason = error_text(code) if code else "it crashes on this file"
    raise InputError(
        *_faults(said, text)
        or [f"{text.path}: EPANET cannot read it ({reason}). Look for a line that is cut short."]
    )


def _faults(report: str, text: InpText) -> list[str]:
    """A message for each error in EPANET's report, with its line in the file and a cure."""
    numbers: dict[tuple[str, ...], int] = {}
    for line in text.lines():
        numbers[line.tokens] = line.number or numbers.get(line.tokens, 0)
    defined = {
        row.tokens[0]: row.number
        for names in (("PATTERNS", "CURVES"), LINK_SECTIONS, NODE_SECTIONS)
        for row in text.rows(*names)
    }
    faults = []
    lines = report.splitlines()
    for said, following in zip(lines, [*lines[1:], ""], strict=True):
        match = re.match(r"\s*(?:Input )?Error (\d+):\s*(?:Error \d+:\s*)?(.*?)[:\s]*$", said)
        if not match or int(match[1]) in _SUMMARIES:
            continue
        reason = " ".join(match[2].replace("following line of ", "").split())
        if said.rstrip().endswith(":"):
            number = numbers.get(parse_line(following).tokens)
        else:
            number = defined.get(reason.rpartition(" ")[2])
        cure = _CURES.get(int(match[1]), "Correct it in EPANET or in a text editor.")
        place = f"{text.path}, line {number}" if number else str(text.path)
        faults.append(f"{place}: {reason[:200]} (EPANET error {match[1]}). {cure}")
    return list(dict.fromkeys(faults))
