"""Which column is the time, and what its cells mean."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from streamcp import InputError
from tests.connectors.files.reader import ROWS, TIMES, table

START = datetime(2026, 3, 14, 22, 59, 30, tzinfo=UTC)
EPOCH = int(START.timestamp())
SECONDS = list(range(EPOCH, EPOCH + 60))


def dated(header, spelling, start=START):
    return table(
        f"{header};x;y", lambda i, x, y: f"{start + timedelta(seconds=i):{spelling}};{x};{y}"
    )


def timed(header, time):
    return table(f"{header},x,y", lambda i, x, y: f"{time(i)},{x},{y}")


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.000",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y-%m-%d %H:%M:%S:000",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%d_%H-%M-%S",
        "%Y-%m-%dT%H.%M.%S.000",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%SZ",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M:%S",
        "%d %b %Y %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y %H:%M:%S",
        "%a %b %d %H:%M:%S %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%d/%b/%Y:%H:%M:%S +0000",
        "%Y年%m月%d日 %H:%M:%S",
    ],
)
def test_spellings_of_dates(read, spelling):
    found = read(dated("time", spelling))
    assert (found.times, found.values) == (SECONDS, ROWS)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S+01:00",
        "%d.%m.%Y %H:%M:%S +0100",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
    ],
)
def test_zones(read, spelling):
    assert read(dated("time", spelling, START + timedelta(hours=1))).times == SECONDS


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Date;Time", "%d/%m/%Y;%H:%M:%S"),
        ("Date;Time", "%d/%m/%Y;%H.%M.%S"),
        ("Uhrzeit;Datum", "%H:%M:%S;%d.%m.%Y"),
        ("year;month;day;hour;minute;second", "%Y;%m;%d;%H;%M;%S"),
        ("Year;Month;Day;Hour;Min;Sec", "%y;%m;%d;%H;%M;%S"),
        ("when", "%Y-%m-%d %H:%M:%S"),
    ],
)
def test_dates_in_several_columns_or_under_any_name(read, header, spelling):
    found = read(dated(header, spelling))
    assert (found.times, found.channels) == (SECONDS, ("x", "y"))


def test_a_humidity_beside_a_date_is_no_hour(read):
    text = table(
        "year,month,day,h", lambda i, x, y: f"2026,{1 + i // 28},{1 + i % 28},{50 + i % 7}"
    )
    assert read(text).channels == ("h",)


@pytest.mark.parametrize("zeros", ["", "000", "000000", "000000000"])
def test_epoch_times_in_any_unit(read, zeros):
    assert read(timed("ts", lambda i: f"{EPOCH + i}{zeros}")).times == pytest.approx(
        SECONDS, abs=1e-6
    )


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("Time (s)", lambda i: i / 10),
        ("t", lambda i: i / 10),
        ("Aika", lambda i: i / 10),
        ("time_ms", lambda i: i * 100),
        ("millis", lambda i: i * 100),
        ("Zeit [µs]", lambda i: i * 100_000),
        ("Time (min)", lambda i: i / 600),
        ("hours", lambda i: i / 36_000),
        ("stamp.sec,stamp.nanosec", lambda i: f"{i // 10},{i % 10 * 10**8}"),
        ("elapsed", lambda i: f"0 days 00:00:0{i / 10:.6f}"),
    ],
)
def test_a_recordings_own_clock(read, header, time):
    found = read(timed(header, time))
    assert (found.times, found.values) == (pytest.approx(TIMES), ROWS)


def test_times_of_day_run_on_past_midnight(read):
    midnight = START + timedelta(hours=1)
    assert read(dated("time", "%H:%M:%S", midnight)).times == list(range(86_370, 86_430))
    assert read(dated("time", "%M:%S.0")).times == list(range(3570, 3630))
    swapped = "time,x\n23:59:58,1\n00:00:00,5\n23:59:59,2\n00:00:01,7\n"
    assert read(swapped).times == [86_398, 86_400, 86_399, 86_401]


def test_whole_numbers_without_a_unit_are_seconds_and_the_note_says_so(read):
    text = timed("time", lambda i: i * 100)
    assert "[taken as s, a row every 100 s, see --time-unit]" in read(text).notes
    assert read(text, time_unit="ms").times == TIMES


def test_zeros_before_the_clock_is_set_do_not_decide_the_unit(read):
    assert read(timed("time", lambda i: 0 if i < 40 else 1000 * EPOCH + i)).times[-1] < EPOCH + 1


@pytest.mark.parametrize(
    ("text", "cause", "settings", "first"),
    [
        (
            dated("time", "01/02/%Y %H:%M:%S"),
            "line 2, column 'time'.*--date-order",
            {"date_order": "dmy"},
            START.replace(month=2, day=1).timestamp(),
        ),
        (dated("time", "%d/%m/%y %H:%M:%S"), "--date-order", {"date_order": "dmy"}, EPOCH),
        (
            timed("time", lambda i: 25_569 + (EPOCH + i) / 86_400),
            "--time-unit excel",
            {"time_unit": "excel"},
            EPOCH,
        ),
        (timed("time", lambda i: 46_000 + i / 24), "excel", {"time_unit": "s"}, 46_000),
        (timed("time", lambda i: 5 * 10**13 + i), "--time-unit", {"time_unit": "ns"}, 50_000),
        (timed("time", lambda i: i * 37 % 60), "no order", {"time_column": "time"}, 0),
    ],
    ids=range(6),
)
def test_a_doubtful_time_is_refused_until_a_flag_settles_it(read, text, cause, settings, first):
    with pytest.raises(InputError, match=cause):
        read(text)
    assert read(text, **settings).times[0] == first


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (dated("time", "%Y-%m-%d %H:%M:%S CET"), "zone as an offset"),
        (dated("time", "%Y-02-30 %H:%M:%S"), "line 2, column 'time'"),
        (timed("time", lambda i: f"lap {i}"), "--time-column none"),
        (timed("time", lambda i: 60 - i), "newest to the oldest"),
        (timed("device,time", lambda i: f"{'ab'[i % 2]},{60 - i}"), "newest to the oldest"),
    ],
    ids=range(5),
)
def test_unusable_times_can_be_done_without(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
    found = read(text, time_column="none", stream_column="none")
    assert (found.times, found.values) == (None, ROWS)


def test_local_disorder_is_left_to_the_detector(read):
    assert read(timed("t", lambda i: (i ^ 1) / 10)).times[:4] == [0.1, 0, 0.3, 0.2]


@pytest.mark.parametrize("name", ["t", "T", "temps", "t (°C)", "t_min"])
def test_a_temperature_is_no_time(read, name):
    found = read(table(f"{name},y", lambda i, x, y: f"{x},{y}"))
    assert (found.times, found.values) == (None, ROWS)


def every(minutes, header, spelling, start, count=60):
    moments = [start + timedelta(minutes=minutes * row) for row in range(count)]
    return table(f"{header};x", lambda i, x, y: f"{moments[i]:{spelling}};{x}", count)


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        ("Date Time, GMT+02:00", 2),
        ("Timestamp (UTC-5)", -5),
        ("Zeit [UTC+0530]", 5.5),
        ("time (+01:00)", 1),
        ("Time (Asia/Tokyo)", 9),
        ("Time (UTC)", 0),
    ],
)
def test_a_zone_in_the_header_is_applied(read, header, hours):
    assert read(dated(header, "%Y-%m-%d %H:%M:%S", START + timedelta(hours=hours))).times == SECONDS
    assert read(dated(header, "%Y-%m-%dT%H:%M:%SZ")).times == SECONDS


@pytest.mark.parametrize(
    ("above", "header", "hours"),
    [
        ("Logger 7\nTime zone: UTC+02:00\n", "time", 2),
        ("lat;lon;height;offset;timezone\n35.6;139.6;40;32400;Asia/Tokyo\n\n", "time", 9),
        ("# Time zone: UTC\n", "time", 0),
        ("# Time zone: Asia/Tokyo\n", "time (UTC)", 0),
    ],
)
def test_a_zone_above_the_header_is_applied(read, above, header, hours):
    found = read(above + dated(header, "%Y-%m-%d %H:%M:%S", START + timedelta(hours=hours)))
    assert (found.times, found.values) == (SECONDS, ROWS)
    assert "--time-zone" not in found.notes


@pytest.mark.parametrize(
    "text",
    [
        dated("time;tz_cd", "%Y-%m-%d %H:%M:%S;EST"),
        dated("time (W. Europe Standard Time)", "%Y-%m-%d %H:%M:%S"),
        "# Time zone: Pacific\n" + dated("time", "%Y-%m-%d %H:%M:%S"),
        "# Time zone: Asia/Tokyo\n# All times in UTC\n" + dated("time", "%Y-%m-%d %H:%M:%S"),
    ],
    ids=["a column", "Windows", "a nickname", "two zones"],
)
def test_a_zone_that_may_not_be_the_dates_own_is_pointed_out(read, text):
    found = read(text)
    assert found.times == SECONDS
    assert "taken as UTC in spite of" in found.notes
    assert "in spite of" not in read(text, time_zone="UTC").notes


def test_a_weather_stations_two_commented_headers(read):
    header = "#YY MM DD hh mm WTMP ATMP\n#yr mo dy hr mn degC degC"
    found = read(table(header, lambda i, x, y: f"2026 03 14 23 {i} {x} {y}"))
    assert found.channels == ("WTMP", "ATMP")
    assert found.times == list(range(EPOCH + 30, EPOCH + 3630, 60))


def test_a_zones_abbreviation_is_asked_about(read):
    text = dated("Time (CST)", "%Y-%m-%d %H:%M:%S", START + timedelta(hours=8))
    with pytest.raises(InputError, match=r"CST .* --time-zone"):
        read(text)
    assert read(text, time_zone="+08:00").times == SECONDS


@pytest.mark.parametrize("minutes", [5, 15, 60])
@pytest.mark.parametrize("month_and_day", [(3, 28), (10, 24)])
def test_a_named_zone_runs_evenly_when_the_clocks_change(read, minutes, month_and_day):
    start = datetime(2026, *month_and_day, 23, tzinfo=UTC)
    moments = [start + timedelta(minutes=minutes * row) for row in range(60)]
    local = [one.astimezone(ZoneInfo("Europe/Berlin")) for one in moments]
    text = table("time;x", lambda i, x, y: f"{local[i]:%d.%m.%Y %H:%M};{x}")
    assert read(text, time_zone="Europe/Berlin").times == [one.timestamp() for one in moments]


@pytest.mark.parametrize("name", ["epoch", "unix_ms", "UTC seconds since 1970"])
def test_an_epoch_is_better_than_a_local_time(read, name):
    scale = 1000 if "ms" in name else 1
    local = [START + timedelta(hours=2, seconds=row) for row in range(60)]
    found = read(timed(f"time,{name}", lambda i: f"{local[i]:%F %T},{(EPOCH + i) * scale}"))
    assert (found.times, found.values) == (SECONDS, ROWS)


@pytest.mark.parametrize("spelling", ["%y.%m.%d", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%d/%m/%Y"])
def test_two_digit_years_are_settled_by_the_rows_or_asked_about(read, spelling):
    start = datetime(2026, 3, 4, 10, tzinfo=UTC)
    with pytest.raises(InputError, match="--date-order dmy, mdy or ymd"):
        read(every(1, "time", f"{spelling} %H:%M", start))
    assert read(every(60, "time", f"{spelling} %H:%M", start)).times[0] == start.timestamp()


def test_the_first_of_each_month_is_not_taken_for_days_of_january(read):
    with pytest.raises(InputError, match="--date-order"):
        read(table("date,x", lambda i, x, y: f"01/{i + 1:02}/2026,{x}", 12))
