"""A model's [CONTROLS] and [RULES], read as EPANET means them. Nothing else parses them.

Disabled ones are gone by now: see `inputs.plain_forms`.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import Literal, NamedTuple

from psdesign.engine.library import en
from psdesign.inputs.inp.mend import is_number
from psdesign.inputs.inp.text import InpText, Line, Tokens, rule_lines, starts_with

_LINK_WORDS = ("LINK", "PIPE", "PUMP", "VALVE")
# For these a setting of 0 means no loss, or no pressure to sustain. It shuts any other link.
_OPEN_AT_ZERO = (en.TCV, en.PBV, en.PSV)


class Condition(NamedTuple):
    """One test of a control or a rule."""

    kind: Literal["elapsed time", "clock time", "system demand", "node", "link"]
    subject: str  # the ID of that node or link
    words: tuple[str, ...]  # equal for two conditions that make the same test
    line: Line

    @property
    def is_timed(self) -> bool:
        return self.kind in ("elapsed time", "clock time")


class Action(NamedTuple):
    """What is done to one link: it is given a status, or else a setting."""

    link: str
    status: Literal["OPEN", "CLOSED", "ACTIVE"] | None
    setting: float | None
    line: Line

    def shuts(self, link_type: int) -> bool:
        return self.status == "CLOSED" or (self.setting == 0 and link_type not in _OPEN_AT_ZERO)

    def speed(self, *, is_running: bool) -> float | None:
        """The speed that it gives a pump; None if it leaves the speed alone.

        OPEN means 1, whatever the pump's SPEED. But a rule does not open a pump that is running.
        """
        if self.setting is not None:
            return self.setting
        is_rule = self.line.tokens[0].upper().startswith(("THEN", "ELSE", "AND"))
        if self.status == "ACTIVE" or (self.status == "OPEN" and is_running and is_rule):
            return None
        return float(self.status == "OPEN")


class Control(NamedTuple):
    """A simple control, which has one condition and one action; or a rule."""

    name: str  # "RULE 4", or a simple control's own words
    is_rule: bool
    conditions: list[Condition]
    then: list[Action]
    otherwise: list[Action]
    lines: list[Line]

    @property
    def actions(self) -> list[Action]:
        return [*self.then, *self.otherwise]

    def tests(self, kind: str, names: Collection[str]) -> bool:
        """Whether it looks at one of these nodes, or links."""
        return any(test.kind == kind and test.subject in names for test in self.conditions)


def read_controls(text: InpText) -> list[Control]:
    """The simple controls and then the rules, each in the order of the file."""
    return [*map(_simple_control, text.rows("CONTROLS")), *_rules(text)]


def _simple_control(line: Line) -> Control:
    """Parse a line of [CONTROLS]."""
    tokens = line.tokens
    if starts_with(tokens[4:], "TIME"):
        condition = Condition("elapsed time", "", _words(tokens[4:]), line)
    elif starts_with(tokens[4:], "CLOCKTIME"):
        condition = Condition("clock time", "", _words(tokens[4:]), line)
    else:  # EPANET does not read the word before the ID, which may be NODE, TANK or any other
        condition = Condition("node", tokens[5], (tokens[5], *_words(tokens[6:])), line)
    action = _action(tokens[1], tokens[2], line)
    return Control(" ".join(tokens), False, [condition], [action], [], [line])


def _rules(text: InpText) -> Iterator[Control]:
    """Parse each rule in [RULES]."""
    for lines in rule_lines(text):
        rule = Control(" ".join(lines[0].tokens), True, [], [], [], lines)
        branch = None
        for line in lines[1:]:
            tokens = line.tokens
            if starts_with(tokens, "THEN") or starts_with(tokens, "ELSE"):
                branch = rule.then if starts_with(tokens, "THEN") else rule.otherwise
            if branch is None:
                rule.conditions.append(_premise(line))
            elif not starts_with(tokens, "PRIO"):
                branch.append(_action(tokens[2], tokens[5], line))
        yield rule


def _premise(line: Line) -> Condition:
    """Parse one of a rule's IF, AND or OR conditions."""
    tokens = line.tokens
    if not starts_with(tokens[1:], "SYSTEM"):
        words = (*_words(tokens[:1]), tokens[2], *_words(tokens[3:]))
        is_link = tokens[1].upper().startswith(_LINK_WORDS)
        return Condition("link" if is_link else "node", tokens[2], words, line)
    if starts_with(tokens[2:], "DEMAND"):
        return Condition("system demand", "", _words(tokens), line)
    elapsed = starts_with(tokens[2:], "TIME")
    return Condition("elapsed time" if elapsed else "clock time", "", _words(tokens), line)


def _action(link: str, value: str, line: Line) -> Action:
    for status in ("OPEN", "CLOSED", "ACTIVE"):
        if value.upper().startswith(status):
            return Action(link, status, None, line)
    return Action(link, None, float(value) if is_number(value) else 0.0, line)


def _words(tokens: Tokens) -> tuple[str, ...]:
    return tuple(str(float(token)) if is_number(token) else token.upper() for token in tokens)


def links_set_by(controls: Iterable[Control]) -> list[str]:
    """The links that these controls act on, each once."""
    return list(dict.fromkeys(action.link for control in controls for action in control.actions))


def timed_links(text: InpText) -> list[str]:
    """The links that a timed control or any rule sets, which EPANET does between solves."""
    return links_set_by(c for c in read_controls(text) if c.is_rule or c.conditions[0].is_timed)


def switched_links(text: InpText) -> list[str]:
    """The links that a simple control sets by a pressure or a level."""
    simple = (control for control in read_controls(text) if not control.is_rule)
    return links_set_by(control for control in simple if not control.conditions[0].is_timed)


def reacting_rules(text: InpText) -> list[Control]:
    """The rules that test anything but the time."""
    rules = (control for control in read_controls(text) if control.is_rule)
    return [rule for rule in rules if not all(test.is_timed for test in rule.conditions)]


def reacting_links(text: InpText) -> list[str]:
    """The links that a control or a rule sets by anything but the time."""
    controls = read_controls(text)
    return links_set_by(c for c in controls if not all(test.is_timed for test in c.conditions))
