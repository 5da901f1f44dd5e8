"""What the name of a field or column says about its role."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from streamcp_connectors.formats.settings import TimeUnit

# In order of preference, as plain words: lower case, without accents, units or punctuation.
_TIME = """timestamp time datetime ts t epoch unixtime unixtimestamp timeunix epochtime
    eventtime utc timeutc utctime timestamputc date localtime createdat recordedat measuredat
    secondselapsed elapsedseconds elapsedtime timeelapsed elapsed relativetime uptime seconds sec
    secs millis milliseconds micros zeit zeitstempel uhrzeit datum temps heure tiempo fecha hora
    tempo tijd czas время 时间 時間 時刻""".split()  # noqa: SIM905
_STREAM = """stream streamid device deviceid devicename deveui machine machineid sensorid
    assetid nodeid""".split()  # noqa: SIM905
_BOOKKEEPING = """id index idx row rownumber seq seqno sequence sequencenumber sample
    sampleid sampleno sampleindex samplenumber messageid msgid sessionid label labels class target
    activity activityid anomaly changepoint subject subjectid user userid version firmware
    unnamed0""".split()  # noqa: SIM905
_UNITS: dict[TimeUnit, set[str]] = {
    "s": {"s", "sec", "secs", "second", "seconds"},
    "ms": {"ms", "msec", "millis", "milliseconds"},
    "us": {"us", "μs", "usec", "micros", "microseconds"},
    "ns": {"ns", "nsec", "nano", "nanos", "nanoseconds"},
}


def words_of(name: str) -> list[str]:
    """
    >>> words_of("sensorTime (µs)")
    ['sensor', 'time', 'μs']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.lower())


def named_unit(name: str) -> TimeUnit | None:
    """The unit in a name such as `time_ms` or `Time (s)`."""
    words = set(words_of(name))
    return next((unit for unit, spellings in _UNITS.items() if words & spellings), None)


@lru_cache(maxsize=4096)
def time_rank(name: str) -> int | None:
    """How usual a name is for the time, 0 being the most; None if it is no such name."""
    words = words_of(name)
    has_unit = len(words) > 1 and any(words[-1] in spellings for spellings in _UNITS.values())
    for plain in ("".join(words), "".join(words[:-1]) if has_unit else ""):
        # A capital T is a temperature, unless a unit of time follows.
        if plain in _TIME and name.strip() != "T":
            return _TIME.index(plain)
    return len(_TIME) if "timestamp" in "".join(words) else None


def stream_name_among(names: Iterable[str]) -> str | None:
    """The name that most plainly says which device a sample came from."""
    plain = {"".join(words_of(name)): name for name in names}
    return next((plain[known] for known in _STREAM if known in plain), None)


def is_bookkeeping(name: str) -> bool:
    """Whether numbers under this name are row numbers, identifiers or labels, not readings."""
    return "".join(words_of(name)) in _BOOKKEEPING
