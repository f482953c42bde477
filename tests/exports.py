"""One day's prices, written in the many ways that markets export them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

# A price for each hour of the local clock, all different, in EUR/MWh. One is negative.
MWH = [41.5 + (h * 7 % 24) * 4.25 for h in range(24)]
MWH[13] = -12.5
KWH = [price / 1000 for price in MWH]
HOUR = timedelta(hours=1)
PARIS, LONDON, CHICAGO = map(ZoneInfo, ["Europe/Paris", "Europe/London", "America/Chicago"])
WINTER, SUMMER = datetime(2024, 1, 10), datetime(2024, 7, 10)
SHORT, LONG = datetime(2024, 3, 31), datetime(2024, 10, 27)


def steps(start=WINTER, days=1, minutes=60, zone=PARIS):
    """The start and end of each interval on the local clock, its number and its price."""
    first, last = ((start + timedelta(days=d)).replace(tzinfo=zone) for d in (0, days))
    step, moment, rows = timedelta(minutes=minutes), first.astimezone(UTC), []
    while moment < last:
        begin, end = moment.astimezone(zone), (moment + step).astimezone(zone)
        number = rows[-1][2] + 1 if rows and rows[-1][0].date() == begin.date() else 1
        rows.append((begin, end, number, MWH[begin.hour]))
        moment += step
    return rows


def table(header, line, *args, **keys):
    """A line for each of `steps`, from a function or a template of s, e, n and p."""
    rows = steps(*args, **keys)
    if isinstance(line, str):
        lines = [
            line.format(s=start, e=end, n=number, p=price) for start, end, number, price in rows
        ]
        return "\n".join([header, *lines])
    return "\n".join([header, *(line(*row) for row in rows)])


def across(label, prices=MWH):
    return label + ",".join(map(str, prices))


def comma(number):
    return f"{number:g}".replace(".", ",")


def iso(start, end, number, price):
    return f"{start:%Y-%m-%d %H:%M},{price}"


def offset(start, end, number, price):
    return f"{start.isoformat()},{price}"


def numbered(start, end, number, price):
    return f"{start:%d/%m/%Y},{number},{price}"


def entsoe(start, end, number, price):
    return f'"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{price}","EUR",""'


def ercot(start, end, number, price):
    return f"{start:%m/%d/%Y},{start.hour + 1:02d}:00,{'Y' if start.fold else 'N'},HB_N,{price}"


def utc_and_local(start, end, number, price):
    return f"{start.astimezone(UTC):%Y-%m-%d %H:%M},{start:%Y-%m-%d %H:%M},{price}"


PRICE = "EUR/MWh"
ENTSOE = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"'
ERCOT = "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Price (EUR/MWh)"
CLOCKS = ",".join(f"{h:02d}:00" for h in range(24))
FORMS = {
    "two days": table(f"time,{PRICE}", iso, days=2),
    "from seven": table(f"time,{PRICE}", iso, WINTER + 7 * HOUR),
    "from one": table(f"time,{PRICE}", iso, WINTER + HOUR),
    "five minutes": table(f"time,{PRICE}", iso, minutes=5),
    "offsets": table(f"time,{PRICE}", offset, SUMMER),
    "western offsets": table(f"time,{PRICE}", offset, zone=CHICAGO),
    "long day": table(f"time,{PRICE}", iso, LONG),
    "long day, offsets": table(f"time,{PRICE}", offset, LONG, minutes=15),
    "over a short day": table(f"time,{PRICE}", iso, SHORT - 24 * HOUR, days=3),
    "interval ending": table(
        f"Interval Ending,{PRICE}",
        lambda s, e, n, p: f"{e.isoformat()},{p}",
        SHORT,
        days=2,
        minutes=30,
    ),
    "unmarked ending": table(f"SETTLEMENTDATE,{PRICE}", "{e:%Y/%m/%d %H:%M:%S},{p}", minutes=5),
    "ending in a title": table(f"All times are hour ending\ntime,{PRICE}", "{e:%H:%M},{p}"),
    "ending at 24:00": table(f"time,{PRICE}", "{n:02d}:00,{p}"),
    "dated 24:00": table(f"time,{PRICE}", "{s:%d.%m.%Y} {n:02d}:00,{p}", days=2),
    "HE labels": table(f"Date,,{PRICE}", "{s:%Y-%m-%d},HE{n:02d},{p}", days=2),
    "HE column": table(f"HE,{PRICE}", "{n},{p}"),
    "hours on": table(
        f"hour,{PRICE}", lambda s, e, n, p: f"{(s.day - 10) * 24 + n - 1},{p}", days=2
    ),
    "clock twice": table(f"time,{PRICE}", "{s:%H:%M},{p}", days=2),
    "weekdays": table(f"day,hour,{PRICE}", lambda s, e, n, p: f"{s:%a},{s.hour},{p}", days=7),
    "ERCOT": table(ERCOT, ercot, datetime(2024, 11, 3), zone=CHICAGO),
    "ERCOT, spring": table(ERCOT, ercot, datetime(2024, 3, 10), days=2, zone=CHICAGO),
    "parts of hours": table(
        f"Delivery Date,Delivery Hour,Delivery Interval,{PRICE}",
        lambda s, e, n, p: f"{s:%m/%d/%Y},{s.hour + 1},{s.minute // 15 + 1},{p}",
        minutes=15,
    ),
    "25 hours": table(f"Fecha,Hora,Precio {PRICE}", numbered, LONG),
    "23 hours": table(f"Data,Ora,Prezzo {PRICE}", numbered, SHORT, days=2),
    "48 periods": table(f"Settlement Date,Settlement Period,{PRICE}", numbered, minutes=30),
    "50 periods": table(f"Date,SP,{PRICE}", numbered, LONG, minutes=30, zone=LONDON),
    "46 periods": table(f"Date,Period,{PRICE}", numbered, SHORT, days=2, minutes=30, zone=LONDON),
    "96 periods": table(f"Period,{PRICE}", "{n},{p}", minutes=15),
    "periods and UTC": table(
        f"settlementDate,settlementPeriod,startTime,{PRICE}",
        lambda s, e, n, p: f"{s.date()},{n},{s.astimezone(UTC).isoformat()},{p}",
        SUMMER,
        minutes=30,
        zone=LONDON,
    ),
    "ENTSO-E": table(ENTSOE, entsoe, days=3),
    "ENTSO-E, long": table(ENTSOE, entsoe, LONG, minutes=15),
    "ENTSO-E, short": table(ENTSOE, entsoe, SHORT, days=2),
    "named zones": table(
        f"MTU,{PRICE}", "{s:%d/%m/%Y %H:%M:%S (%Z)} - {e:%d/%m/%Y %H:%M:%S (%Z)},{p}", LONG
    ),
    "tight range": table(f"time,{PRICE}", "{s:%Y-%m-%d %H:%M}-{e:%H:%M},{p}"),
    "hour ranges": table(f"Date,Hours,{PRICE}", "{s:%d-%b-%Y},{s:%H} - {e:%H},{p}", LONG),
    "von bis": table(
        "Datum;von;bis;Preis [ct/kWh]",
        lambda s, e, n, p: f"{s:%d.%m.%Y};{s:%H:%M};{e:%H:%M};{comma(p / 10)}",
        LONG,
        minutes=15,
    ),
    "to :59": table(f"to,from,{PRICE}", "{s:%Y-%m-%d %H}:59:59,{s:%Y-%m-%d %H:%M:%S},{p}"),
    "UTC and local": table(f"HourUTC,HourDK,{PRICE}", utc_and_local, SUMMER),
    "says local": table(f"timestamp,local time,{PRICE}", utc_and_local),
    "am and pm": table(
        f"Date,Time,{PRICE}", lambda s, e, n, p: f'"{s:%b %d, %Y}",{s:%I:%M %p},{p}'
    ),
    "month names": table(f"Hora;{PRICE}", "10 de enero de 2024 {s:%H:%M};{p}"),
    "date parts": table(f"Year,Month,Day,Hour,{PRICE}", "{s:%Y,%m,%d},{n},{p}", days=2),
    "compact": table(f"Date,Time,{PRICE}", "{s:%Y%m%d,%H%M},{p}", minutes=30),
    "serial": table(f"time,{PRICE}", lambda s, e, n, p: f"{45301 + s.hour / 24:.6f},{p}"),
    "unix": table(f"timestamp,{PRICE}", lambda s, e, n, p: f"{s.timestamp():.0f},{p}", zone=UTC),
    "decimal hours": table(f"hour,{PRICE}", lambda s, e, n, p: f"{(n - 1) / 2},{p}", minutes=30),
    "index": table(f",time,{PRICE}", lambda s, e, n, p: f"{n - 1},{s:%Y-%m-%d %H:%M:%S},{p}"),
    "days in rows": "\n".join(
        [f"Prices in {PRICE}", f"Date,{CLOCKS}", across("2024-01-10,"), across("2024-01-11,")]
    ),
    "hours across": "\n".join(
        [across("Date,Unit,", range(1, 26)) + ",Mean", across("10/01/2024,EUR/MWh,") + ",,80"]
    ),
    "two rows": f"time,{CLOCKS}\n{across('price (EUR/MWh),')}",
    "unit row": table(f"time,price\n,{PRICE}", iso),
    "unit in titles": table(
        f"Day-ahead prices 2024\nUnit:,{PRICE}\nDate:,2024-01-10\ntime,price", iso
    ),
    "unit in a footnote": table("time,price", iso) + f"\nAll prices in {PRICE}",
    "unit column": table("time,price,unit", lambda s, e, n, p: f"{s:%H:%M},{p / 10},c/kWh"),
    "unit in two columns": table("time,price,currency,per", "{s:%H:%M},{p},EUR,MWh"),
    "unit in cells": table("time;price", lambda s, e, n, p: f"{s:%H:%M};{comma(p / 10)} ct/kWh"),
    "two currencies": table(
        "time,SpotPriceDKK (MWh),SpotPriceEUR (MWh)", lambda s, e, n, p: f"{s:%H:%M},{p * 7},{p}"
    ),
    "with volumes": table(
        f"time,Volume (MWh),Price ({PRICE})", lambda s, e, n, p: f"{s:%H:%M},{900 + n},{p}"
    ),
    "with a mean": table(f"time,{PRICE}", iso) + "\nAverage,80\nMax,140",
    "brackets": table(f"time,{PRICE}", iso).replace("-12.5", "(12.5)"),
    "merged dates": table(
        f"Date,Hour,{PRICE}", lambda s, e, n, p: f"{s.date() if n == 1 else ''},{n},{p}", days=2
    ),
    "days in columns": table(f"Prices, {PRICE}\nHour,10.01.2024,11.01.2024", "{n},{p},{p}"),
}
