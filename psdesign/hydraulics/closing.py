"""A network with its tanks shut off and bypassed, to be studied as direct supply."""

from psdesign.errors import some
from psdesign.hydraulics.controls import reacting_to, set_aside
from psdesign.inputs.inp import InpText, starts_with


def close_tanks(text: InpText) -> list[str]:
    """Make each tank a junction with no demand, in place. Returns a warning, if there were any."""
    rows = text.drop("TANKS", lambda _: True)
    tanks = [row.tokens[0] for row in rows]
    for row in rows:
        text.add("JUNCTIONS", *row.tokens[:2], 0, comment="a tank, closed")
    text.drop("MIXING", lambda _: True)
    text.drop("REACTIONS", lambda tokens: starts_with(tokens, "TANK"))
    switched = reacting_to(text, set(tanks))
    set_aside(text, switched)
    text.drop("STATUS", lambda t: t[0] in switched and starts_with(t[1:], "CLOSE"))
    freed = (
        f" Their levels switched {some(sorted(switched))}, whose controls are set aside."
        * bool(switched)
    )
    return [
        f"Tank {some(tanks)} stores nothing here, and water passes straight through.{freed}"
    ] * bool(tanks)
