"""Ticks, against a minute-by-minute reading of a CronJob's rules. tests/e2e asks a real one."""

import random
from datetime import datetime
from itertools import islice, takewhile
from zoneinfo import ZoneInfo

import pytest

from edgeplace.api.batch_cron import ticks
from edgeplace.api.errors import InputError
from edgeplace.contract.objects import format_time, parse_time

# Each spelling, with the values that it stands for. None is unrestricted.
MINUTES = {"0": {0}, "30": {30}, "*/20": {0, 20, 40}, "10/25": {10, 35}}
HOURS = {"*": None, "0": {0}, "2": {2}, "23": {23}, "1-3": {1, 2, 3}}
DAYS = {"*": None, "?": None, "*/1": None, "5,*": None, "*/2": {*range(1, 32, 2)}, "28": {28}}
WEEKDAYS = {"*": None, "0": {0}, "*/3": {0, 3, 6}, "1/2": {1, 3, 5}, "mon/3": {1, 4}}
CLOCK_CHANGES = [
    ("Europe/Rome", "2027-03-28"),
    ("Europe/Rome", "2027-10-31"),
    ("America/Santiago", "2027-04-04"),
    ("America/Santiago", "2027-09-05"),
    ("UTC", "2027-02-28"),
]


@pytest.mark.parametrize(("zone", "day"), CLOCK_CHANGES)
def test_ticks_are_the_minutes_whose_wall_clock_matches(zone, day):
    first = int(parse_time(f"{day}T00:00:00Z")) - 86400
    end, chance = first + 3 * 86400, random.Random(day)
    walls = {t: datetime.fromtimestamp(t, ZoneInfo(zone)) for t in range(first, end, 300)}
    for _ in range(40):
        chosen = [chance.choice([*each.items()]) for each in (MINUTES, HOURS, DAYS, WEEKDAYS)]
        (minute, minutes), (hour, hours), (date, dates), (weekday, weekdays) = chosen
        schedule = f"{minute} {hour} {date} * {weekday}"
        expected = [
            time
            for time, wall in walls.items()
            if wall.minute in minutes and (not hours or wall.hour in hours)
            if not (dates or weekdays)
            or wall.day in (dates or ())
            or wall.isoweekday() % 7 in (weekdays or ())
        ]
        forwards = takewhile(lambda t: t < end, ticks(schedule, zone, first - 1))
        backwards = takewhile(lambda t: t >= first, ticks(schedule, zone, end, backwards=True))
        assert list(forwards) == expected == list(backwards)[::-1], schedule


@pytest.mark.parametrize(("zone", "day"), CLOCK_CHANGES)
def test_the_nearest_tick_is_found_from_any_time_around_a_change_of_the_clocks(zone, day):
    midnight = int(parse_time(f"{day}T00:00:00Z"))
    for tick in range(midnight - 3 * 3600, midnight + 7 * 3600, 1200):
        for seconds in (0.5, 1200):
            assert next(ticks("*/20 * * * *", zone, tick - seconds)) == tick
            assert next(ticks("*/20 * * * *", zone, tick + seconds, backwards=True)) == tick


def test_every_counts_from_the_last_tick():
    origin = parse_time("2027-01-01T08:07:31Z")
    coming = ticks("@every 1h30m", "UTC", origin + 6000, origin=origin)
    assert [format_time(each)[11:16] for each in islice(coming, 2)] == ["11:07", "12:37"]
    missed = ticks("@every 1h30m", "UTC", origin + 6000, backwards=True, origin=origin)
    assert format_time(next(missed)) == "2027-01-01T09:37:00Z"


@pytest.mark.parametrize("schedule", ["0 0 * * 7", "0 0 L * *", "0 0 * * 5#3", "0 0 * * 5L"])
def test_what_the_first_release_took_beyond_a_cron_job_still_ticks(schedule):
    assert next(ticks(schedule, "UTC", 0))


@pytest.mark.parametrize(
    "schedule", ["* * * *", "61 * * * *", "0 0 */0 * *", "@every 30s", "@soon"]
)
def test_a_bad_schedule_is_refused_by_its_field(schedule):
    with pytest.raises(InputError, match=r"spec\.schedule"):
        ticks(schedule, "UTC", 0)
