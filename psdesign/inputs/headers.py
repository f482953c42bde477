"""Recognising a catalog's columns, and the units in their headers."""

import re
import unicodedata
from typing import NamedTuple

from psdesign.units import Kind, unit_size

_SYNONYMS = {
    "model": "model|model name|model no|model number|model id|pump model|pump|pump name|pump id|"
    "name|id|type|pump type|designation|product|reference|code|modelo|modele|modell|bomba",
    "price": "price|cost|unit price|unit cost|list price|net price|pump price|pump cost|"
    "purchase price|purchase cost|capital cost|precio|preco|prix|preis|coste",
    "H0": "h0|h 0|ho|shutoff|shutoff head|shut off head|shut off|closed valve head|"
    "head at zero flow",
    "A": "a",
    "E": "e",
    "F": "f",
    "flow": "q|qb|flow|flowrate|flow rate|capacity|discharge|caudal|debit|vazao|forderstrom",
    "head": "h|hb|head|total head|tdh|total dynamic head|lift|pressure|altura|hmt|forderhohe",
    "efficiency": "efficiency|eff|effic|eta|η|pump efficiency|hydraulic efficiency|rendimiento|"
    "rendimento|rendement|wirkungsgrad|eficiencia",
    "power": "power|p|p2|shaft power|brake power|absorbed power|power absorbed|bhp|"
    "brake horsepower|potencia",
    "npsh": "npsh|npshr|npsh r|npsh3|npsh required|required npsh|npsh req",
}
_FIELDS = {name: field for field, names in _SYNONYMS.items() for name in names.split("|")}
# Words that say which point of the curve a column gives, without changing what it measures.
_POINT = re.compile(r"\b(at |@ ?)?(bep|best efficiency point|best|opt|rated|nominal|design|duty)\b")
KINDS: dict[str, Kind] = {
    "H0": "pressure", "flow": "flow", "head": "pressure", "npsh": "pressure", "power": "power",
}  # fmt: skip


class Header(NamedTuple):
    field: str
    unit: str
    rank: int  # among columns for one field, the lowest is the likeliest


def parse_header(text: str) -> Header | None:
    """What a header cell names.

    >>> parse_header("BEP Flow (m³/h)")[:2], parse_header("head_ft")[:2]
    (('flow', 'm3/h'), ('head', 'ft'))
    """
    plain = unicodedata.normalize("NFKD", text[:100]).lower().lstrip("# ")
    plain = "".join(char for char in plain if not unicodedata.combining(char))
    bracketed = [u.strip() for u in re.findall(r"[(\[]([^)\]]*)[)\]]", plain)]
    plain = re.sub(r"[(\[][^)\]]*[)\]]", " ", plain).strip()
    cuts = [len(plain), *reversed([m.start() for m in re.finditer(r"[\s_,/%$€£]", plain)])]
    for cut in cuts:
        words = " ".join(re.sub(r"[_\-.,:*]", " ", plain[:cut]).split())
        pointless = " ".join(_POINT.sub(" ", words).split())
        name = words if words in _FIELDS else pointless
        if name not in _FIELDS:
            continue
        field = _FIELDS[name]
        rest = re.sub(r"^[\s_,/]*(in\s)?", "", plain[cut:]).strip()
        if rest and not _is_unit(rest, field):
            continue
        units = [unit for unit in bracketed if not _POINT.fullmatch(unit)]
        unit = rest or next(iter(units), "hp" if name in ("bhp", "brake horsepower") else "")
        rank = _SYNONYMS[field].split("|").index(name) if field == "model" else 0
        return Header(field, unit, rank)
    return None


def _is_unit(text: str, field: str) -> bool:
    if field in KINDS:
        return unit_size(text, KINDS[field]) is not None
    if field == "price":
        return re.fullmatch(r"k?([a-z]{3}|[$€£])|each", text) is not None
    return field == "efficiency" and text in ("%", "pct", "percent", "fraction")
