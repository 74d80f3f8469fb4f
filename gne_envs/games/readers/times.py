"""Times as logs write them: hours, clock times, and timestamps."""

import datetime
import re
from functools import lru_cache
from typing import NamedTuple

_CLOCK = re.compile(
    r"(?:(?P<date>.*?[\da-z])(?:,? (?:at )?|t))??"
    r"(?P<hour>\d{1,2})(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.? ?m))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
    r" ?(?P<zone>(?:z|utc|gmt)?(?:(?P<east>[+-]\d\d?):?(?P<east_minutes>\d\d)?)?)"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


class Moment(NamedTuple):
    hours: float  # from midnight, on the clock as it is written
    date: str = ""
    east: float | None = None  # hours ahead of UTC, if the text says


def read_moment(text: str) -> Moment | None:
    """A clock time, after a date or alone. None for anything else."""
    if not (found := _CLOCK.fullmatch(text.casefold())):
        return None
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if minute >= 60 or second > 60 or (found["half"] and hour > 12):
        return None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    east = None
    if found["zone"]:
        whole_hours = found["east"] or "+0"
        east = int(whole_hours) + int(whole_hours[0] + (found["east_minutes"] or "0")) / 60
    hours = hour + minute / 60 + second / 3600
    return Moment(hours, found["date"] or "", east) if hours <= 24 else None


@lru_cache(maxsize=4096)
def day_number(date: str, order: str) -> int | None:
    """The date as a count of days, or None if it is none. Where it leaves room for doubt, `order` is such as "dmy"."""
    parts = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", date)))
    if len(parts) == 1 and len(date) == 8:
        parts = [date[:4], date[4:6], date[6:]]
    if len(parts) != 3:
        return None
    if parts[0].isdigit() and len(parts[0]) == 4:
        order = "ymd"
    elif parts[0].isalpha() or parts[1].isalpha():
        order = "mdy" if parts[0].isalpha() else "dmy"
    year, month, day = (parts[order.index(field)] for field in "ymd")
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return datetime.date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal()
    except (ValueError, OverflowError):
        return None
