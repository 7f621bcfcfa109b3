"""The [campaign] table: how each value varies."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from spacemath.compiled import Floats
from spacemath.settings import Flag, Fraction, Matrix, NonNegative, Number, OneOf, SettingError, Settings, Text

Numbers = Number | Annotated[list[Number], Field(min_length=1, max_length=64)]
Spreads = NonNegative | Annotated[list[NonNegative], Field(min_length=1, max_length=64)]


class Variation(Settings):
    key: Text
    """Any dotted key, as for `--set`."""
    by: str
    """How it varies. "attitude" draws a uniformly random quaternion."""

    def draw(self, source: np.random.Generator, nominal: Any) -> Any:
        raise NotImplementedError


def _around(given: Any, nominal: Any, key: str) -> Floats:
    try:
        if given is None and (nominal is None or isinstance(nominal, bool)):
            raise ValueError
        return np.array(nominal if given is None else given, dtype=float)
    except (ValueError, TypeError):
        raise SettingError(key, "is needed, since the scenario gives this key no number") from None


def _as_symmetric(value: Any, like: Floats) -> Any:
    """An inertia must stay so."""
    return np.triu(value) + np.triu(value, 1).T if like.ndim == 2 and np.array_equal(like, like.T) else value


class Normal(Variation):
    mean: Numbers | None = None
    """By default it is the scenario's value."""
    sigma: Spreads | None = None
    """The standard deviation, in the key's unit."""
    relative_sigma: Spreads | None = None
    """In its place, a share of the mean."""

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        self.only_with("sigma", self.sigma is None, "relative_sigma")
        if self.relative_sigma is None:
            self.need("(or relative_sigma)", "sigma")
        return self

    def draw(self, source: np.random.Generator, nominal: Any) -> Any:
        mean = _around(self.mean, nominal, "mean")
        return _as_symmetric(
            source.normal(mean, np.abs(mean) * self.relative_sigma if self.sigma is None else self.sigma), mean
        )


class Uniform(Variation):
    low: Numbers | None = None
    """The least value."""
    high: Numbers | None = None
    """The greatest value."""
    within: Spreads | Matrix | None = None
    """In their place, how far it may be from the scenario's value."""

    @model_validator(mode="after")
    def _one_range(self) -> Self:
        self.only_with("within", self.within is None, "low", "high")
        if self.within is None:
            self.need("(or within)", "low", "high")
        return self

    def draw(self, source: np.random.Generator, nominal: Any) -> Any:
        if self.low is None or self.high is None:
            middle, within = _around(None, nominal, "low"), np.array(self.within)
            return _as_symmetric(source.uniform(middle - within, middle + within), middle)
        return source.uniform(
            self.low, self.high, size=np.broadcast_shapes(np.shape(self.low), np.shape(self.high), np.shape(nominal))
        )


class Choice(Variation):
    """By "choice" at random, or by "sweep" in turn."""

    values: list[Any] = Field(min_length=1, max_length=10_000)
    """A choice takes one at random, and a sweep each in turn. Several sweeps go through every combination."""

    def draw(self, source: np.random.Generator, nominal: Any) -> Any:
        return self.values[source.integers(len(self.values))]


class Attitude(Variation):
    def draw(self, source: np.random.Generator, nominal: Any) -> Any:
        quaternion = source.normal(size=4)
        return quaternion / np.linalg.norm(quaternion)


class Ellipsoid(Variation):
    centre: Numbers | None = None
    """By default it is the scenario's value."""
    semi_axes: Spreads
    """In the key's unit."""
    on_surface: Flag = False
    """Whether to draw from the surface alone."""

    def draw(self, source: np.random.Generator, nominal: Any) -> Any:
        centre = _around(self.centre, nominal, "centre")
        point = source.normal(size=np.broadcast_shapes(centre.shape, np.shape(self.semi_axes), np.shape(nominal)))
        point *= np.greater(self.semi_axes, 0.0)  # an axis of zero is no dimension
        radius = 1.0 if self.on_surface else source.random() ** (1.0 / max(1, int(np.count_nonzero(point))))
        return centre + np.multiply(self.semi_axes, radius * point / (np.linalg.norm(point) or 1.0))


VARIATIONS = {
    "normal": Normal,
    "uniform": Uniform,
    "choice": Choice,
    "sweep": Choice,
    "attitude": Attitude,
    "ellipsoid": Ellipsoid,
}


class CampaignSettings(Settings):
    vary: list[Annotated[Variation, OneOf("by", VARIATIONS)]] = Field(default=[], max_length=200)
    """A list of what varies from case to case."""
    metrics: list[Text] = Field(default=[], max_length=50)
    """Signals to follow, besides those of the requirements."""
    pass_rate: Fraction = 1.0
    """The share of cases that must pass."""
