"""Words in the headers of tariff and demand tables, in six languages, without case or accents."""

import re
from typing import Literal

from psdesign.inputs.prices import is_price_unit, price_unit
from psdesign.inputs.text import fold, split_words
from psdesign.units import unit_size

TimeWord = Literal["period", "hour", "minute", "second", "time", "day", "month", "year"]
Edge = Literal["start", "end"]

# Where a header has several, as "half hour" and "hour of day" do, the first here decides.
_TIME_WORDS: dict[TimeWord, str] = {
    "period": "half|halfhour|quarter|viertelstunde|cuarto|quarto|sp|isp|ptu",
    "hour": "hours?|hrs?|h|he|horas?|heures?|stunden?|std|ora|ore|hourending",
    "minute": "minutes?|mins?|minutos?|minuten|minuti",
    "second": "seconds?|secs?",
    "time": r"\w*time|\w*stamp|\w*date|\w*zeit|zeitpunkt|zeitstempel|datum|fecha|data|horario|"
    "orario|horaire|horodate|horodatage|tiempo|tempo|temps|epoch|unix|band|t",
    "day": "day|weekday|dia|jour|tag|wochentag|giorno",
    "month": "month|mes|mois|monat|mese",
    "year": "year|ano|annee|jahr|anno",
}
_PERIOD = r"\w*period[eo]?|interval[lo]?[eo]?|slot|step|mtu"
_START = (
    r"\w*start\w*|begin\w*|from|von|ab|anfang\w*|desde|inicio|inicial|debut|dalle|inizio|"
    "commencing"
)
_END = (
    r"end(e|s|ed|ing|time|zeit)?|(hour|interval|period)end\w*|to|until|till|he|bis|fin|final|hasta|"
    "ate|fim|fine|alle|termino"
)
PRICE = re.compile(
    r"price|tarif|\brates?\b|cost|precio|preco|prix|preis|prezz|\bpris|\b(lb?mp|rrp|spp|pun|pld|"
    r"pvpc|mcp|smp|hoep)\b"
)
DEMAND = re.compile(
    r"fa[ck]?t?tor|facteur|multipl|pattern|demand|domanda|coef|flow|consum|consom|usage|volum|"
    r"caudal|vazao|debit|verbrauch|durchfluss|bedarf|portata|patron|padrao"
)
VALUE = re.compile(r"value|valor|valeur|wert")
UNIT = re.compile(
    r"\b(units?|uom|unidad(es)?|unidades?|unites?|\w*einheit|unita|currency|moneda|moeda|devise|"
    r"wahrung|valuta)\b"
)
SUMMARY = re.compile(
    r"(daily )?(totals?|totale|sum|summe|suma|soma|somme|gesamt|mean|average|avg|media|promedio|"
    r"moyenne|mittel\w*|durchschnitt|min|max|m[ia][nx]im\w+|massimo)\b"
)
MISSING = ("", "-", "--", "–", "—", "n/a", "n/e", "na", "nan", "null", "none", "#n/a", "n.d.", "nd")
_VOLUMES = (
    "m3",
    "l",
    "litres",
    "liters",
    "litros",
    "litri",
    "liter",
    "gal",
    "gallons",
    "ml",
    "ft3",
)


def header_matches(words: re.Pattern[str], header: str) -> bool:
    """Whether a header contains one of `words`."""
    return words.search(" ".join(split_words(header))) is not None


def names_values(header: str) -> bool:
    """Whether a header is that of prices or demands."""
    named = any(header_matches(words, header) for words in (PRICE, DEMAND, VALUE))
    priced = any(price_unit(header)) and header.strip().lower() != "ore"  # hours, in Italian
    return named or priced or bool(water_unit(header))


def time_word(header: str) -> TimeWord | None:
    """The kind of time that a header names.

    >>> time_word("Hour of day"), time_word("SettlementPeriod"), time_word("Price")
    ('hour', 'period', None)
    """
    words = split_words(re.sub(r"(?i)\d+ ?-?min\w*", " ", re.sub(r"[(\[]s[)\]]", " sec", header)))
    for kind, pattern in _TIME_WORDS.items():
        if kind == "time" and any(re.fullmatch(_PERIOD, word) for word in words):
            return "period"
        if any(re.fullmatch(pattern, word) for word in words):
            return kind
    return "time" if edge(header) else None


def edge(header: str) -> Edge | None:
    """Whether a header says that its times begin their intervals, or end them."""
    words = split_words(header)
    start = words in (["de"], ["da"], ["das"], ["hb"]) or any(
        re.fullmatch(_START, w) for w in words
    )
    end = words in (["a"], ["as"], ["al"]) or any(re.fullmatch(_END, w) for w in words)
    return None if start == end else "start" if start else "end"


def title_says_ending(title: str) -> bool:
    """Whether a sentence above or below a table says that times end their intervals."""
    period = r"(hour|interval|period|hora|intervalo|periodo|heure|intervalle|ora|intervallo)s?"
    phrase = rf"{period} end(ing|ed)?\b|\b(end|fin|fim|final|fine) (\w+ ){{1,2}}{period}\b"
    return re.search(rf"{phrase}|(intervall|stunden)ende", " ".join(split_words(title))) is not None


def water_unit(text: str) -> str:
    """The unit of flow or volume in a text, or nothing.

    >>> water_unit("Flow [m³/h]"), water_unit("demand_lps"), water_unit("Factor")
    ('m3/h', 'lps', '')
    """
    plain = re.sub(r"m3[_ ](?=[hsd]\b)", "m3/", fold(text[:300]))
    plain = re.sub(r"(?<![a-z])l_(?=s\b|min\b)", "l/", plain)
    tokens = re.split(r"[\s_,;:()\[\]]+", plain)
    return next((t for t in tokens if t.split("/")[0] in _VOLUMES or unit_size(t, "flow")), "")


def is_unit(text: str) -> bool:
    """Whether a cell is a unit of price or of demand, and nothing else."""
    bare = text.strip("()[] ")
    water = bare != "" and water_unit(bare) == fold(bare)
    return bare == "%" or water or is_price_unit(bare)
