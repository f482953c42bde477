"""Small synthetic models that mix the forms of EPANET's input which are easy to misread."""

import numpy as np

# A flow unit's size in L/s, and whether lengths are in feet.
UNITS = {
    "LPS": (1, False), "CMH": (1 / 3.6, False), "LPM": (1 / 60, False), "MLD": (1e6 / 86400, False),
    "GPM": (0.0630902, True), "CFS": (28.3168, True), "MGD": (43.8126, True),
}  # fmt: skip
DAY = "0.5 0.4 0.4 0.4 0.5 0.8 1.2 1.5 1.4 1.2 1.1 1.1 1.2 1.1 1 1 1.1 1.3 1.5 1.4 1.1 0.9 0.7 0.6"


class RandomModel:
    """A town J with a branch K, fed by a thin pipe and by the valve 21 and the pipe 22 beside it.

    With `tank`, pump 20 fills the tank T. Without, reservoir R is a site with no pumps.
    """

    def __init__(self, seed, tank):
        self.rng, self.tank = np.random.default_rng([seed, tank]), tank
        self.units = self.pick(*UNITS)
        self.lps, self.us = UNITS[self.units]
        self.metres = 0.3048 if self.us else 1
        self.valve = self.pick("FCV", "PRV", "TCV", "PBV")
        self.power_kw = 22 if tank and self.rng.random() < 0.3 else None
        self.text = self._network() + self._statuses() + self._controls() + self._rules()

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def _network(self):
        def m(metres):
            return f"{metres / self.metres:.6g}"

        def q(lps):
            return f"{lps / self.lps:.6g}"

        def pipe(name, ends, length_m, diameter_mm):
            return f"{name} {ends} {m(length_m)} {diameter_mm / (25.4 if self.us else 1):.5g} 120\n"

        text = (
            f"[TITLE]\nSynthetic\n[JUNCTIONS]\nD {m(100)} 0\nJ {m(105)} {q(20)} day\nA {m(105)} 0\n"
            f"B {m(105)} 0\nK {m(102)} {q(6)} day\nW {m(105)} {q(self.pick(0, 0, -2))}\n"
            f"[RESERVOIRS]\nR {m(100)}\n"
        )
        if self.tank:
            text += f"[TANKS]\nT {m(145)} {m(3)} {m(0.5)} {m(6)} {m(18)} 0\n"
        text += "[PIPES]\n" + pipe("thin", "J K", 900, 100) + pipe("a", "J A", 50, 150)
        text += pipe("b", "B K", 400, 100) + pipe("22", "J K", 700, 80) + pipe("w", "W J", 50, 100)
        if self.tank:
            text += pipe("up", "D T", 900, 300) + pipe("down", "T J", 400, 250)
            power = self.power_kw and self.power_kw / (0.7457 if self.us else 1)
            drive = f"POWER {power:.6g}" if power else "HEAD c"
            text += f"[PUMPS]\n20 R D {drive} {self.pick('', '', 'SPEED 0.9', 'SPEED 1.05')}\n"
            text += f"[CURVES]\nc {q(50)} {m(55)}\n"
        else:
            text += pipe("in", "R D", 10, 300) + pipe("main", "D J", 1200, 250)
        size = 150 / (25.4 if self.us else 1)
        start = self.pick("12 AM", "12 AM", "5 AM", "7 PM")
        return text + (
            f"[VALVES]\n21 A B {size:.5g} {self.valve} {self._setting()} {self.pick(0, 3)}\n"
            f"[PATTERNS]\nday {DAY}\nprice 1 1 1 1 1 1 1 2 2 2 2 2 2 2 2 2 2 3 3 3 3 2 1 1\n"
            "[ENERGY]\nGlobal Price 0.1\nGlobal Pattern price\n"
            f"[TIMES]\nDuration 24:00\nStart ClockTime {start}\n[OPTIONS]\nUnits {self.units}\n"
        )

    def _setting(self):
        pressure = 1.422 if self.us else 1
        usual = {"FCV": 2 / self.lps, "PRV": 60 * pressure, "TCV": 400, "PBV": 0.05 * pressure}
        return self.pick("0", "0.0", f"{usual[self.valve]:.5g}")

    def _state(self, link):
        if link == "21" and self.rng.random() < 0.65:
            return self._setting()
        return self.pick("OPEN", "CLOSED", "Closed")

    def _statuses(self):
        first = "20" if self.tank else "21"
        lines = [
            "",
            f"{first} 22 Closed",
            f"{first} 21 Closed",
            "21 22 Open",
            f"21 {self._state('21')}",
        ]
        return f"[STATUS]\n{self.pick(*lines)}\n"

    def _hour(self):
        return int(self.rng.integers(1, 24))

    def _controls(self):
        lines = []
        if self.tank:
            on = self.pick("OPEN", "OPEN", "1", "1.02")
            lines.append(f"LINK 20 {on} IF NODE T BELOW {2.5 / self.metres:.5g}")
            lines.append(f"LINK 20 CLOSED IF NODE T ABOVE {5 / self.metres:.5g}")
            lines += self.pick([], ["LINK 20 1.4 AT TIME 3 DISABLED"])
        for _ in range(self.rng.integers(4)):
            link = self.pick("21", "21", "22")
            when = self.pick(f"TIME {self._hour()}", f"CLOCKTIME {self._hour()}:00")
            disabled = self.pick("", "", "", " DISABLED")
            lines.append(f"LINK {link} {self._state(link)} AT {when}{disabled}")
        return "[CONTROLS]\n" + "".join(f"{line}\n" for line in lines)

    def _action(self, link):
        state = self._state(link)
        what = "STATUS" if state[0].isalpha() else "SETTING"
        return f"{'VALVE' if link == '21' else 'PIPE'} {link} {what} IS {state}"

    def _rules(self):
        tests = [f"SYSTEM TIME >= {self._hour()}", f"SYSTEM CLOCKTIME < {self._hour()}:00"]
        if self.tank:
            tests += ["TANK T DRAINTIME BELOW 0.3", "TANK T FILLTIME ABOVE 100"]
        text = "[RULES]\n"
        for number in range(self.rng.integers(3)):
            link = self.pick("21", "22")
            then = self._action(link)
            if self.tank and self.rng.random() < 0.5:
                then = self.pick("PUMP 20 STATUS IS OPEN", f"PUMP 20 STATUS IS OPEN\nAND {then}")
            text += f"RULE {number}\nIF {self.pick(*tests)}\nTHEN {then}\n"
            text += self.pick("", f"ELSE {self._action(link)}\n") + self.pick("", "PRIORITY 2\n")
            text += self.pick("", "", "", "DISABLED\n")
        return text
