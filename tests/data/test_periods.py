"""`time` counts the periods that the user means."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

from anchorstats import errors
from tests.helpers import assert_close, build, table

TRADING = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
STEPS = ["D", "B", "W-FRI", "2W", "4W", "SME", "MS", "ME", "BME", "BMS", "WOM-3FRI", "QE", "BQE"]
STEPS += ["6MS", "YS", "BYE", TRADING, pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")]
CODINGS = {
    "dates": lambda t: t,
    "date objects": lambda t: t.date,
    "categories": pd.Categorical,
    "zoned": lambda t: t.tz_localize("America/New_York"),
    "midnights in UTC": lambda t: t.tz_localize("Europe/Berlin").tz_convert("UTC"),
    "naive UTC": lambda t: t.tz_localize("Pacific/Auckland").tz_convert(None),
    "yyyymmdd": lambda t: t.strftime("%Y%m%d").astype(int),
    "Unix seconds": lambda t: t.tz_localize("Europe/London").as_unit("s").asi8,
    "Unix milliseconds": lambda t: t.as_unit("ms").asi8.astype(float),
}


def dates(step):
    return pd.date_range("1995-01-03", periods=100, freq=step)


def errors_by(time, maxlags=3):
    options = {"maxlags": maxlags, "time": pd.Series(time).repeat(3).reset_index(drop=True)}
    return build("anchor", table()).fit(cov_type="HAC", cov_kwds=options).bse


@pytest.mark.parametrize("step", STEPS, ids=str)
def test_consecutive_periods_in_any_coding(step):
    expected = errors_by(np.arange(100))
    for code in CODINGS.values():
        assert_close(errors_by(code(dates(step))), expected)


@pytest.mark.parametrize(
    "time",
    [
        dates("MS").strftime("%Y%m").astype(int),
        dates("QE").strftime("%Y%m").astype(int),
        dates("W-MON").strftime("%G%V").astype(int),
        dates("QE").year * 10 + dates("QE").quarter,
        dates("QE").year * 100 + dates("QE").quarter,
        2000 + np.arange(100) / 12,
        2000 + np.arange(100) / 4,
        (dates(TRADING) - pd.Timestamp("1899-12-30")).days,
        dates("W-FRI") - pd.to_timedelta(1 * (np.arange(100) % 17 == 3), "D"),
        dates("15min"),
    ],
)
def test_other_codings_of_consecutive_periods(time):
    assert_close(errors_by(time), errors_by(np.arange(100)))


@pytest.mark.parametrize("step", ["D", "B", "W-FRI", "BME", "QE"])
def test_a_long_break_stays_a_gap(step):
    kept = np.r_[0:50, 60:110]
    time = pd.date_range("1995-01-03", periods=110, freq=step)[kept]
    assert_close(errors_by(time, 12), errors_by(kept, 12))


def test_irregular_dates_say_how_to_state_the_step():
    days = np.random.default_rng(0).integers(1, 60, 100).cumsum()
    with pytest.warns(errors.AnchorStatsWarning, match="gaps of 'time'.*1 day.*whole numbers"):
        errors_by(pd.Timestamp("2000") + pd.to_timedelta(days, "D"))


@pytest.mark.parametrize("form", ["%m/%d/%y", "%Y-%m-%d", "%d.%m.%Y", "%d %b %Y"])
def test_dates_left_as_text_are_named_as_such(data, form):
    text = dates("D").strftime(form)
    for call in (lambda: errors_by(text), lambda: build("anchor", data.assign(a=text.repeat(3)))):
        with pytest.raises(errors.DataError, match=r"looks like dates.*to_datetime"):
            call()


def test_long_lags_and_blocks_warn_and_longer_ones_are_refused(data):
    model = build("anchor", data)
    with pytest.raises(errors.OptionError, match="span only 300 periods"):
        model.fit(cov_type="HAC", cov_kwds={"maxlags": 2000})
    with pytest.raises(errors.OptionError, match="span only 5 periods"):
        errors_by(np.arange(100) // 20, 12)
    with pytest.warns(errors.SmallSampleWarning, match="long for 100 periods"):
        errors_by(np.arange(100), 40)
    with pytest.warns(errors.SmallSampleWarning, match="long for 300 rows"):
        model.fit(cov_type="bootstrap", cov_kwds={"block_length": 100, "reps": 20, "rng": 0})
