"""The two lines of a TLE, to and from an element set."""

import datetime as dt
import re

from simharness.astro.constants import DAY
from simharness.astro.earth.time import MJD_ZERO, YEARS, Epoch, day_number
from simharness.astro.propagation.element_set import ElementSet, ephemeris_type
from simharness.errors import quoted

#: Five decimals and a power of ten. Archives also hold a power with no sign or with two digits.
_POWER = r"(?:[ +\-0][ \d]{5}[ +\-0]\d|[ +\-\d][ \d]{4}[+-]\d\d| {8})"
_LAYOUTS = (
    rf"1 [ \dA-Z][ \d]{{4}}. .{{8}} \d\d[ \d]{{3}}\.\d{{8}} [ +\-\d]\.[ \d]{{8}} {_POWER} {_POWER}",
    r"2 [ \dA-Z][ \d]{4}( [ \d]{3}\.\d{4}){2} [ \d]{7}( [ \d]{3}\.\d{4}){2} [ \d]{2}\.\d{8}",
)
#: The same fields with any spaces between them, as tabs and web pages leave them, and with any
#: fewer decimals. Only the checksum can show that such a line is whole.
_LOOSE_POWER = r"([-+]?\d{5}[-+]\d)"
_LOOSE = (
    r"1\s+(\w{1,5})([A-Z])\s+(?:(\d\d ?\d{3} {0,2}[A-Z]{1,3})\s+)?(\d\d[ \d]{3})\.(\d{0,8})\s+"
    rf"([-+]?)0?\.(\d{{0,8}})\s+{_LOOSE_POWER}\s+{_LOOSE_POWER}\s+(\d)\s+(\d{{1,5}})",
    r"2\s+(\w{1,5})" + r"\s+(\d{1,3})\.(\d{0,4})" * 2 + r"\s+(\d{7})"
    + r"\s+(\d{1,3})\.(\d{0,4})" * 2 + r"\s+(\d\d?)\.(\d{8}|\d{0,7}(?=\s))\s*(\d{1,6})",
)  # fmt: skip
_COLUMNS = (
    "1 {:>5}{} {:8} {}.{:0<8} {:1}.{:0<8} {:>8} {:>8} {} {:>5}",
    "2 {:>5} {:>3}.{:0<4} {:>3}.{:0<4} {} {:>3}.{:0<4} {:>3}.{:0<4} {:>2}.{:0<8}{:>6}",
)
#: Columns, counted from 0. Anything after the checksum is ignored.
NUMBER, CHECKSUM = slice(2, 7), slice(68, 69)
_DESIGNATOR, _YEAR, _DAY, _BSTAR = slice(9, 17), slice(18, 20), slice(20, 32), slice(53, 61)
_TYPE, _E, _MOTION = slice(62, 63), slice(26, 33), slice(52, 63)
_ANGLES = (slice(8, 16), slice(17, 25), slice(34, 42), slice(43, 51))
#: In each line, the columns of decimals that may have been left blank.
_DECIMALS = {
    "1": range(25, 32),
    "2": [*range(13, 16), *range(22, 25), *range(39, 42), *range(48, 51), *range(56, 63)],
}
#: Alpha-5 writes the ten thousands of a catalogue number as one of these.
_ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"
#: Stands for a satellite that has no number, or one that five characters cannot hold.
UNNUMBERED, MOST_NUMBERED = 99999, 10_000 * len(_ALPHA_5) - 1
#: Objects that have no number are given one from here on, in the range that is kept for analysts.
FIRST_OWN_NUMBER = 80_001


def catalogue_number(text: str) -> int | None:
    """Of digits, or of Alpha-5's letter and four digits."""
    text = text.strip()
    if re.fullmatch(r"[A-HJ-NP-Z]\d{4}", text, re.ASCII):
        return 10_000 * _ALPHA_5.index(text[0]) + int(text[1:])
    return int(text) if re.fullmatch(r"\d{1,30}", text, re.ASCII) else None


def full_year(two_digits: str) -> int:
    return YEARS[0] + (int(two_digits) - YEARS[0]) % 100


def designator_of(short: str) -> str:
    """1998-067A, from 98067A or 98 067A. It is empty if the text is neither."""
    match = re.fullmatch(r"(\d\d) ?(\d{3}) {0,2}([A-Z]{1,3})", short.strip(), re.ASCII)
    return f"{full_year(match[1])}-{match[2]}{match[3]}" if match else ""


def _checksum(line: str) -> str:
    return str(sum(int(c) if c in "0123456789" else c == "-" for c in line[: CHECKSUM.start]) % 10)


def in_columns(line: str) -> str:
    """A TLE line with its fields put back in their columns. Any other line is left as it is."""
    for layout, loose, columns in zip(_LAYOUTS, _LOOSE, _COLUMNS, strict=True):
        if line[:1] == layout[0] and not re.match(layout, line, re.ASCII):
            padded = "".join(
                "0" if c == " " and k in _DECIMALS[layout[0]] else c for k, c in enumerate(line)
            )
            if re.match(layout, padded, re.ASCII):
                return padded
            if match := re.fullmatch(loose, line.strip(), re.ASCII):
                return columns.format(*match.groups(""))
    return line


def _check(number: int, line: str) -> None:
    if not re.match(_LAYOUTS[number - 1], line, re.ASCII):
        raise ValueError(
            f"TLE line {number} is not in the 69-column layout; copy it again, with its spaces"
        )
    if line[CHECKSUM].strip() not in ("", _checksum(line)):
        raise ValueError(
            f"TLE line {number} ends in checksum {quoted(line[CHECKSUM])[1:-1]}, but its digits "
            f"give {_checksum(line)}; copy it again"
        )


def _from_power(field: str) -> float:
    if field[5] in "+-":  # a power of two digits takes the place of the sign, or of a decimal
        sign, digits = (field[0], field[1:5]) if field[0] in "+-" else ("", field[:5])
        return float(f"{sign}0.{digits.replace(' ', '0')}e{field[5:]}")
    return float(f"{field[0]}0.{field[1:6].replace(' ', '0')}e{field[6:].strip() or 0}")


def parse_tle(line1: str, line2: str, name: str = "") -> ElementSet:
    """Raises ``ValueError``. A line may lack its checksum."""
    line1, line2 = in_columns(line1), in_columns(line2)
    _check(1, line1)
    _check(2, line2)
    if (number := catalogue_number(line1[NUMBER])) != catalogue_number(line2[NUMBER]):
        raise ValueError("the two TLE lines are of different satellites; copy them again")
    day, fraction = line1[_DAY].replace(" ", "0").split(".")
    i, raan, argp, anomaly = (float(line2[x].replace(" ", "0")) for x in _ANGLES)
    first_day = day_number(full_year(line1[_YEAR]), 1, 1)
    return ElementSet(
        Epoch.at(first_day + int(day) - 1, float(f"0.{fraction}") * DAY),
        float(line2[_MOTION].replace(" ", "0")), float("0." + line2[_E].replace(" ", "0")), i, raan,
        argp, anomaly, _from_power(line1[_BSTAR]), number,
        name or line1[NUMBER].strip(), designator_of(line1[_DESIGNATOR]), (line1, line2),
        ephemeris_type(line1[_TYPE]),
    ).checked()  # fmt: skip


def _power(value: float) -> str:
    """A sign, five decimals and a power of ten."""
    digits, power = f"{abs(value):.4e}".split("e")
    if abs(value) < 1e-10:
        return " 00000-0"
    return f"{'-' if value < 0 else ' '}{digits.replace('.', '')}{int(power) + 1:+d}"


def has_tle_year(elements: ElementSet) -> bool:
    """Whether two digits can hold its year."""
    year = elements.epoch.iso()[:4]
    return full_year(year[2:]) == int(year)


def tle_lines(elements: ElementSet) -> tuple[str, str]:
    """SGP4 does not use the rates of the mean motion, so they are written as zero."""
    number = elements.number
    number = UNNUMBERED if number is None or number > MOST_NUMBERED else number
    code = f"{_ALPHA_5[number // 10_000]}{number % 10_000:04d}"
    mjd, seconds = elements.epoch.utc()
    carry, fraction = divmod(round(float(seconds) / DAY * 1e8), 10**8)
    date = MJD_ZERO + dt.timedelta(int(mjd) + carry)
    launch = re.fullmatch(r"\d\d(\d\d)-(\d{3}[A-Z]{1,3})", elements.designator, re.ASCII)
    i, raan, argp, anomaly = (
        f"{round(x, 4) % 360:8.4f}"
        for x in (elements.i_deg, elements.raan_deg, elements.argp_deg, elements.mean_anomaly_deg)
    )
    first = f"1 {code}U {launch[1] + launch[2] if launch else '':8} {date:%y%j}.{fraction:08d} "
    first += f" .00000000  00000-0 {_power(elements.bstar)} {elements.ephemeris_type}  999"
    second = f"2 {code} {i} {raan} {min(round(elements.e * 1e7), 10**7 - 1):07d} {argp} {anomaly} "
    second += f"{elements.revolutions_per_day:11.8f}    0"
    return first + _checksum(first), second + _checksum(second)
