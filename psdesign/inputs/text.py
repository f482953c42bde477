"""Bytes to text: the one place that handles byte order marks, code pages and line ends."""

import codecs
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from psdesign.errors import InputError, suggestion
from psdesign.inputs import limits

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256",
    "gb18030", "big5", "cp932", "cp949",
]  # fmt: skip
_WESTERN_CHARACTERS = set(
    "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜßàáâãäåæçèéêëìíîïñòóôõöøùúûüœ€£¥°ºª²³µ·±–—’“”©®\xa0×½"
)
_SPACES = re.compile("[\xa0\u2007\u2009\u202f\u3000]")
_INVISIBLE = re.compile("[\0\x1a\ufeff\u200b]")


@dataclass(frozen=True)
class DecodedText:
    """A file's text with Unix line ends. `guessed` is set where nothing marked its code page."""

    content: str
    encoding: str
    guessed: bool = False

    @property
    def doubtful(self) -> bool:
        """Whether the guessed encoding may be wrong. Only Western accents are detected reliably."""
        return self.guessed and self.encoding != "cp1252"


def fold(text: str) -> str:
    """Text in lower case and without accents, for comparing words.

    >>> fold("Förderhöhe (m³)"), fold("Øre")
    ('forderhohe (m3)', 'ore')
    """
    letters = unicodedata.normalize("NFKD", text.casefold()).replace("ø", "o")
    return "".join(char for char in letters if not unicodedata.combining(char))


def split_words(text: str) -> list[str]:
    """The folded words of a header, however they are joined.

    >>> split_words("SpotPriceEUR_per_MWh")
    ['spot', 'price', 'eur', 'per', 'mwh']
    """
    spaced = re.sub(r"(?i)[kmg]wh", lambda unit: f" {unit[0].lower()} ", text[:300])
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", spaced)
    return re.findall(r"[^\W\d_]+", fold(spaced))


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's bytes. One that is missing, unreadable or over `limit` bytes is refused."""
    try:
        limits.within(path.stat().st_size, limit, "bytes", path, "Is it the right file?")
        with path.open("rb") as stream:
            return stream.read(limit)
    except FileNotFoundError:
        siblings = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggestion(path.name, siblings) or " Check the path."
        raise InputError(f"{path}: no such file.{hint}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Give a readable file.") from None


def decode(raw: bytes, path: Path, encoding: str | None = None) -> DecodedText:
    """Decode a file by its byte order mark, or else `encoding`, or else as UTF-8 or by a guess."""
    marked = next(
        (name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None
    ) or _unmarked_utf16(raw)
    chosen = marked or encoding
    guessed = False
    if marked in ("utf-16", "utf-16-le", "utf-16-be") and len(raw) % 2:
        raw = raw.removesuffix(b"\0")
    try:
        content = raw.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"{path}: '{chosen}' is no known encoding. Try cp1252 or gbk.") from None
    except UnicodeError:
        if chosen:
            raise InputError(f"{path}: this is not valid {chosen}. Save it as UTF-8.") from None
        if (content := _decode_mostly_utf8(raw)) == "":
            chosen, guessed = _guess_code_page(raw), True
            content = raw.decode(chosen)
    if len(re.findall("[\x01-\x08\x0e-\x19]", content[:4000])) > 8:
        raise InputError(f"{path}: this is not a text file. Export it as text from its program.")
    content = _SPACES.sub(" ", _INVISIBLE.sub("", content))
    return DecodedText(re.sub("\r+\n?", _unix_line_ends, content), chosen or "utf-8", guessed)


def _unix_line_ends(match: re.Match[str]) -> str:
    """Unix line ends for a run of carriage returns: one if a line feed follows, else one each."""
    return "\n" if match[0].endswith("\n") else "\n" * len(match[0])


def _unmarked_utf16(raw: bytes) -> str | None:
    """The encoding of UTF-16 without a byte order mark (NULs in alternate bytes); or None."""
    head = raw[:400].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_mostly_utf8(raw: bytes) -> str:
    """The text of UTF-8 into which a few cp1252 bytes were pasted; empty if it is not that."""
    content = raw.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(re.findall("[\xa0-\ud7ff]", content)) < 3 * len(stray.findall(content)):
        return ""
    return stray.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), content)


def _guess_code_page(raw: bytes) -> str:
    """The likeliest code page in which `raw` can be decoded."""
    # Detectors do badly on a few accents among thousands of numbers, so test for those first.
    runs = re.findall(rb"[\x80-\xff]+", raw[:2_000_000])
    accents = set(b"".join(runs).decode("cp1252", "replace"))
    candidates = ["cp1252"]
    if not (accents <= _WESTERN_CHARACTERS and max(map(len, runs), default=0) <= 3):
        from charset_normalizer import from_bytes

        words = re.findall(rb"[^\s;,]*[\x80-\xff][^\s;,]*", raw[:2_000_000])
        matches = from_bytes(b" ".join(words[:2000] * 3), cp_isolation=_CODE_PAGES)
        candidates = [match.encoding for match in matches] + candidates
    for name in candidates:
        try:
            raw.decode(name)
        except UnicodeError:
            continue
        return name
    return "latin-1"
