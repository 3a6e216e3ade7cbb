"""Calendar dates and clock times, as historians and spreadsheets spell them."""

import re
from collections.abc import Collection
from datetime import date

from agent.errors import InputError

DAY = 86400.0
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(MONTHS)})[a-z]*\\.?"
DATE = (
    rf"\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
    r"|\d{8}(?=T)"
)
_CLOCK = r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
CLOCK = re.compile(_CLOCK, re.IGNORECASE)
# A spreadsheet leaves out the clock at midnight.
MOMENT = re.compile(rf"({DATE})(?:(?:T|,?\s+){_CLOCK})?\s*(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?", re.IGNORECASE)


def clock_seconds(hours: str | None, minutes: str | None, seconds: str | None, half: str | None) -> float:
    """`half` is "a" or "p" on a 12-hour clock."""
    hour = float(hours or 0)
    if half:
        hour = hour % 12 + 12 * (half in "pP")
    return 3600 * hour + 60 * int(minutes or 0) + float((seconds or "0").replace(",", "."))


def zone_seconds(zone: str | None) -> float:
    """How far the zone is ahead of UTC."""
    if not zone or zone[0] not in "+-":
        return 0.0
    digits = zone[1:].replace(":", "")
    return (3600 * int(digits[:2]) + 60 * int(digits[2:] or 0)) * (-1 if zone[0] == "-" else 1)


def midnight(text: str, order: str) -> float:
    """The Unix time at which the date begins. `order` counts only where the spelling leaves it open."""
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    if parts[0].isalpha() or parts[1].isalpha():
        order = "mdy" if parts[0].isalpha() else "dmy"
    elif len(parts[0]) == 4:
        order = "ymd"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    number = MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return DAY * (date(int(year) + 2000 * (len(year) < 3), number, int(day)) - date(1970, 1, 1)).days


def readings(dates: Collection[str], order: str | None) -> list[dict[str, float]]:
    """Each date's midnight, in every order of day, month and year that suits them all."""
    found: list[dict[str, float]] = []
    wrong = ""
    for candidate in [order] if order else ["dmy", "mdy", "ymd"]:
        reading = {}
        try:
            for text in dates:
                reading[text] = midnight(text, candidate)
        except ValueError:
            wrong = wrong or text
            continue
        # A year in two digits comes first only where nothing else suits, or where dashes hint at ISO 8601.
        unlikely = candidate == "ymd" and found and "-" not in text
        if reading not in found and not unlikely:
            found.append(reading)
    if not found:
        raise InputError(f"{wrong!r} is not a date like the others. Correct it, or check --date-order.")
    return found


def ambiguity(text: str) -> InputError:
    return InputError(
        f"the date {text!r} does not show which number is the day and which the month. Give "
        "--date-order dmy, mdy or ymd."
    )
