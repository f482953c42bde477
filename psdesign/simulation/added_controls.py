"""Putting pumps' controls into an open project, which is far quicker than opening another."""

from collections.abc import Iterator
from contextlib import contextmanager

from psdesign.engine.library import en
from psdesign.engine.project import Project
from psdesign.inputs.inp.text import InpText
from psdesign.network.controls.edits import control_seconds

_SPEEDS = {"OPEN": 1.0, "CLOSED": 0.0}
_ADDED = {"deletecontrol": en.CONTROLCOUNT, "deleterule": en.RULECOUNT}


@contextmanager
def added_controls(project: Project, text: InpText) -> Iterator[None]:
    """Inside, the project runs as if its file ended with `text`. The pumps' statuses stay after.

    `text` has only the statuses, controls and rules of pumps, as psdesign writes them.
    """
    before = {code: project.count(code) for code in _ADDED.values()}
    for pump, state in (row.tokens for row in text.rows("STATUS")):
        link = project.link(pump) + 1
        project.call("setlinkvalue", link, en.INITSTATUS, float(float(state) > 0))
        project.call("setlinkvalue", link, en.INITSETTING, float(state))
    for _, pump, state, _, *when in (row.tokens for row in text.rows("CONTROLS")):
        if when[0] == "CLOCKTIME":
            kind, node, value = en.TIMEOFDAY, 0, float(control_seconds(when[1]))
        else:
            kind = en.LOWLEVEL if when[2] == "BELOW" else en.HILEVEL
            node, value = project.node(when[1]) + 1, float(when[3])
        speed = _SPEEDS[state] if state in _SPEEDS else float(state)
        project.get("addcontrol", "i", kind, project.link(pump) + 1, speed, node, value)
    lines = "\n".join(row.text.strip() for row in text.rows("RULES"))
    project.add_rules(f"RULE{rest}" for rest in f"\n{lines}".split("\nRULE")[1:])
    yield
    for call, code in _ADDED.items():
        for index in range(project.count(code), before[code], -1):
            project.call(call, index)
