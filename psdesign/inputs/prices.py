"""Currencies, the units that energy is priced in, and prices that are hard to believe."""

import re
from typing import NamedTuple

import numpy as np

from psdesign.inputs.series import Tariff
from psdesign.inputs.text import fold, split_words

# Roughly what a euro buys. It only sets the range of believable prices: nothing is converted.
PER_EURO = {
    "EUR": 1, "USD": 1, "GBP": 1, "CHF": 1, "CAD": 1.5, "AUD": 1.6, "NZD": 1.8, "SGD": 1.5,
    "BGN": 2, "AED": 4, "ILS": 4, "PEN": 4, "PLN": 4, "SAR": 4, "MYR": 5, "RON": 5, "BRL": 6,
    "DKK": 7, "CNY": 8, "HKD": 8, "MAD": 11, "NOK": 11, "SEK": 11, "MXN": 20, "ZAR": 20, "CZK": 25,
    "THB": 38, "TRY": 40, "EGP": 50, "PHP": 60, "INR": 90, "RUB": 100, "KES": 140, "ISK": 150,
    "JPY": 160, "PKR": 300, "HUF": 400, "CLP": 1000, "ARS": 1200, "KRW": 1500, "NGN": 1700,
    "COP": 4500, "IDR": 17000, "VND": 27000,
}  # fmt: skip
# Retail prices stay under 1 EUR a kWh, so one above this is most likely in cents or for a MWh.
_MAX_EUR_KWH = 2.0
# A usual price that was divided by 100 or 1,000 once too often falls under this.
_MIN_MEAN_EUR_KWH = 0.005

# The currencies that each sign or word may stand for. A sign comes before any that it contains.
_CURRENCY_SIGNS = {
    "r$": "BRL", "us$": "USD", "nz$": "NZD", "€": "EUR", "£": "GBP", "¥": "JPY CNY", "₹": "INR",
    "₩": "KRW", "₺": "TRY", "₽": "RUB", "$": "USD CAD AUD NZD SGD HKD MXN CLP ARS COP BRL",
}  # fmt: skip
_CURRENCY_NAMES = {
    "euro": "EUR", "euros": "EUR", "pound": "GBP", "pounds": "GBP", "dollar": _CURRENCY_SIGNS["$"],
    "dollars": _CURRENCY_SIGNS["$"], "reais": "BRL", "kr": "DKK NOK SEK ISK", "zł": "PLN",
}  # fmt: skip
# Hundredths of a currency, with the currencies that they imply.
_HUNDREDTHS = dict.fromkeys(
    re.findall(r"\w+", "c ct cts cent cents centimo centimos centavo centavos centime centimes "
    "centesimo centesimi ctm ctms ctvs cs"), ""
) | {
    "p": "GBP", "pence": "GBP", "penny": "GBP", "ore": "DKK NOK SEK", "oere": "DKK NOK SEK",
    "rp": "CHF", "rappen": "CHF", "gr": "PLN", "paise": "INR", "snt": "EUR", "eurocent": "EUR",
    "eurocents": "EUR", "ceur": "EUR", "cteur": "EUR", "usc": "USD",
}  # fmt: skip
# These have other meanings, as in "Tariff C". They count only alone, or beside an energy or a sign.
_AMBIGUOUS_HUNDREDTHS = ("c", "p", "cs", "gr", "rp", "ore")
_KWH_PER_UNIT = {"kwh": 1.0, "mwh": 1000.0, "gwh": 1e6}
_LINKING_WORDS = {"per", "por", "par", "pro", "je", "al", "in", "en", "em", "a", "de", "di", "d"}
_SPELLED_ENERGY = re.compile(
    r"(?i)([kqcm])(?:[uh]?ilo|[eé]ga)[wv]att?i?o?s?[- ]?(?:h?o[ur]+[ae]?|heure|stunde)[sn]?"
    r"|(?<![a-z])([km])[ _-]?w[ _·.-]?h(?![a-z])"
)


class PriceUnit(NamedTuple):
    """What a text says of the unit of a price. A part that it does not give is None, or empty."""

    money: float | None  # 0.01 for cents, 1 for the currency itself
    energy_kwh: float | None
    currencies: frozenset[str]


def _price_words(text: str) -> list[str]:
    """The folded words of a text, with units such as 'kilowatt-hour' shortened to 'kwh'."""

    def shortened(match: re.Match[str]) -> str:
        return " mwh " if (match[1] or match[2]).lower() == "m" else " kwh "

    text = re.sub(r"(?i)[øö]re", "oere", text.replace("¢", " cent "))
    return split_words(_SPELLED_ENERGY.sub(shortened, text))


def currencies_in(text: str) -> frozenset[str]:
    """The currencies that a text may name.

    >>> set(currencies_in("Preço (R$)"))
    {'BRL'}
    """
    words = _price_words(text)
    # Codes such as TRY and PEN are words too, so in a sentence they count only in capitals.
    codes = [w.upper() for w in words if w.upper() in text or len(words) <= 4]
    named = [code for code in codes if code in PER_EURO] + [
        _CURRENCY_NAMES[w] for w in words if w in _CURRENCY_NAMES
    ]
    signed = [names for sign, names in _CURRENCY_SIGNS.items() if sign in fold(text)]
    return frozenset(" ".join(named or signed[:1]).split())


def price_unit(text: str) -> PriceUnit:
    """The unit of price in a header, a title or a cell.

    >>> price_unit("Price (cents per kWh)")[:2], price_unit("EUR/MWh")[:2]
    ((0.01, 1.0), (1.0, 1000.0))
    """
    words, currencies = _price_words(text), currencies_in(text)
    energy = next((_KWH_PER_UNIT[word] for word in words if word in _KWH_PER_UNIT), None)
    for index, word in enumerate(words):
        following = [w for w in words[index + 1 :] if w not in _LINKING_WORDS][:1]
        if word in _HUNDREDTHS and (
            word not in _AMBIGUOUS_HUNDREDTHS
            or re.search(rf"^{word}$|[(\[]{word}[)\]]|\b{word}[€$]|[€$]{word}\b", fold(text))
            or (following and following[0] in _KWH_PER_UNIT and not currencies)
            or re.search(rf"\b{word}\.? ?/", fold(text))
        ):
            return PriceUnit(0.01, energy, currencies or frozenset(_HUNDREDTHS[word].split()))
    return PriceUnit(1.0 if currencies else None, energy, currencies)


def is_price_unit(text: str) -> bool:
    """Whether a text is a unit of price, or part of one, and nothing else."""
    known = {*_HUNDREDTHS, *_CURRENCY_NAMES, *_KWH_PER_UNIT, *_LINKING_WORDS, "r", "us"}
    return (
        all(word in known or word.upper() in PER_EURO for word in _price_words(text))
        and not re.search(r"\d", text)
        and any(price_unit(text))
    )


def currency_warnings(what: str, found: frozenset[str], currency: str) -> list[str]:
    """A warning if the study's `currency` is not among those `found` in the file named `what`."""
    expected = currencies_in(currency)
    if not found or not expected or found & expected:
        return []
    name = "dollars" if "USD" in found and len(found) > 1 else " or ".join(sorted(found))
    return [
        f"{what} gives prices in {name}, but the study's currency is {currency}, and nothing is "
        "converted. Set currency under [economics], and give the catalog, tariff and costs in it."
    ]


def price_doubts(tariff: Tariff, currency: str) -> list[str]:
    """Warnings of prices so high or so low, for this currency, that their unit may be wrong.

    >>> price_doubts(Tariff.even([0.15], 86400), "EUR")
    []
    """
    magnitudes = np.abs(tariff.prices)
    mean = float(np.average(magnitudes, weights=np.diff(tariff.edges_s)))
    extreme = tariff.prices[int(magnitudes.argmax())]
    rates = [PER_EURO[code] for code in currencies_in(currency)]
    if "$" in currency and len(rates) > 1:
        rates = [PER_EURO["USD"]]
    if mean == 0:
        return ["A kWh costs nothing at any hour. Set tariff under [economics]."]
    if rates and abs(extreme) > _MAX_EUR_KWH * max(rates):
        return [
            f"A kWh costs {'up' if extreme > 0 else 'down'} to {extreme:g} {currency}, far from "
            "usual prices. If the tariff is in cents or for a MWh, say so in its table's header, "
            "or give the price of a kWh under [economics], with its currency."
        ]
    # Subsidies make power far cheaper in some countries than their exchange rates suggest.
    if mean < _MIN_MEAN_EUR_KWH * min(rates, default=1) ** 0.5:
        return [
            f"A kWh costs about {mean:.2g} {currency}, far under usual prices. Check the tariff's "
            "unit, and currency under [economics]."
        ]
    return []
