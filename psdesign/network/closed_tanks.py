"""A network with its tanks shut off and bypassed, to be studied as direct supply."""

from psdesign.errors import some
from psdesign.inputs.inp.plain_forms import is_fixed_head
from psdesign.inputs.inp.text import InpText, starts_with
from psdesign.network.controls.edits import set_aside
from psdesign.network.controls.reading import links_set_by, read_controls


def close_tanks(text: InpText) -> list[str]:
    """Make each tank a junction with no demand, in place. Returns a warning, if there were any."""
    rows = text.drop("TANKS", lambda tokens: not is_fixed_head(tokens))
    tanks = [row.tokens[0] for row in rows]
    for row in rows:
        text.add("JUNCTIONS", *row.tokens[:2], 0, comment="a tank, closed")
    text.drop("MIXING", lambda _: True)
    text.drop("REACTIONS", lambda tokens: starts_with(tokens, "TANK"))
    switched = links_set_by(c for c in read_controls(text) if c.tests("node", tanks))
    set_aside(text, switched)
    text.drop("STATUS", lambda t: t[0] in switched and starts_with(t[1:], "CLOSE"))
    if not tanks:
        return []
    warning = f"Tank {some(tanks)} stores nothing here, and water passes straight through."
    if switched:
        warning += f" Their levels switched {some(sorted(switched))}, whose controls are set aside."
    return [warning]
