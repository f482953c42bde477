"""Good practice as a result gives it: its premium, and any departures."""

from typing import Literal

from psdesign.results.common import Record


class Departure(Record):
    """One way in which a design falls short of good practice."""

    kind: str  # operating_region, head_margin, npsh_margin, starts, demand or controls
    station: str | None = None
    message: str


class PracticeResult(Record):
    """The practice that the study asked for, what it costs, and where it could not be kept."""

    name: Literal["good", "none"]
    premium: float  # a year, over the design with practice = "none"
    departures: list[Departure] = []

    def summary(self, currency: str) -> str:
        """The premium, in a sentence that any departures may follow."""
        kept = "as far as it can" if self.departures else "with no departure"
        more = f"{self.premium:z,.0f} {currency} a year more" if round(self.premium) else "no more"
        return (
            f"The design keeps good practice {kept}, and costs {more} than the cheapest found that "
            "only meets the criteria."
        )
