"""An epoch, and the time scales that follow from SI seconds elapsed since it."""

from datetime import UTC, datetime, timedelta

import erfa

DAY_S = 86400.0
GPS_WEEK_S = 604800.0
GPS_ORIGIN = datetime(1980, 1, 6, tzinfo=UTC)
J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
J2000_JD = 2451545.0
TT_MINUS_TAI_S = 32.184
TAI_MINUS_GPS_S = 19.0


class Epoch:
    """UT1 is taken as UTC at the epoch (they differ by under 0.9 s) and runs on without leap seconds."""

    def __init__(self, utc: datetime) -> None:
        self.utc = utc.astimezone(UTC)
        self._since_j2000_s = (self.utc - J2000).total_seconds()
        # The bare ufunc gives a status in place of a warning; past the leap-second table, its last entry holds.
        self.tai_minus_utc_s = float(erfa.ufunc.dat(self.utc.year, self.utc.month, self.utc.day, 0.0)[0])

    def ut1(self, time_s: float) -> tuple[float, float]:
        """A two-part Julian date."""
        days, seconds = divmod(self._since_j2000_s, DAY_S)
        return J2000_JD + days, (seconds + time_s) / DAY_S

    def tt(self, time_s: float) -> tuple[float, float]:
        """A two-part Julian date."""
        return self.ut1(time_s + self.tai_minus_utc_s + TT_MINUS_TAI_S)

    def gps_seconds(self) -> float:
        """Seconds of GPS time since its origin."""
        return (self.utc - GPS_ORIGIN).total_seconds() + self.tai_minus_utc_s - TAI_MINUS_GPS_S

    def decimal_year(self, time_s: float) -> float:
        moment = self.utc + timedelta(seconds=time_s)
        start, end = (datetime(year, 1, 1, tzinfo=UTC) for year in (moment.year, moment.year + 1))
        return moment.year + (moment - start) / (end - start)


def tai_from_utc(utc: datetime) -> datetime:
    """What a TAI clock shows then. The difference of two such is in SI seconds."""
    return utc + timedelta(seconds=Epoch(utc).tai_minus_utc_s)


def utc_from_tai(tai: datetime) -> datetime:
    """A moment inside a leap second, which a datetime cannot hold, comes out one second late."""
    guess = tai - timedelta(seconds=Epoch(tai).tai_minus_utc_s)
    return tai - timedelta(seconds=Epoch(guess).tai_minus_utc_s)
