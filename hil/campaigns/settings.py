"""The [campaign] table: how each value varies."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from spacemath.compiled import Floats
from spacemath.settings import Flag, Fraction, NonNegative, Number, SettingError, Settings, Text, one_of

Numbers = Number | Annotated[list[Number], Field(min_length=1, max_length=64)]
Spreads = NonNegative | Annotated[list[NonNegative], Field(min_length=1, max_length=64)]


class Variation(Settings):
    key: Text
    by: str

    def draw(self, source: np.random.Generator, nominal: Any) -> Any:
        raise NotImplementedError


def _around(given: Any, nominal: Any, key: str) -> Floats:
    try:
        if given is None and (nominal is None or isinstance(nominal, bool)):
            raise ValueError
        return np.array(nominal if given is None else given, dtype=float)
    except (ValueError, TypeError):
        raise SettingError(key, "is needed, since the scenario gives this key no number") from None


class Normal(Variation):
    mean: Numbers | None = None
    sigma: Spreads | None = None
    relative_sigma: Spreads | None = None

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        self.only_with("sigma", self.sigma is None, "relative_sigma")
        if self.relative_sigma is None:
            self.need("(or relative_sigma)", "sigma")
        return self

    def draw(self, source: np.random.Generator, nominal: Any) -> Any:
        mean = _around(self.mean, nominal, "mean")
        value = np.asarray(
            source.normal(mean, np.abs(mean) * self.relative_sigma if self.sigma is None else self.sigma)
        )
        is_symmetric = mean.ndim == 2 and np.array_equal(mean, mean.T)  # as an inertia must stay
        return np.triu(value) + np.triu(value, 1).T if is_symmetric else value


class Uniform(Variation):
    low: Numbers
    high: Numbers

    def draw(self, source: np.random.Generator, nominal: Any) -> Any:
        return source.uniform(
            self.low, self.high, size=np.broadcast_shapes(np.shape(self.low), np.shape(self.high), np.shape(nominal))
        )


class Choice(Variation):
    """By "choice" at random, or by "sweep" in turn."""

    values: list[Any] = Field(min_length=1, max_length=10_000)

    def draw(self, source: np.random.Generator, nominal: Any) -> Any:
        return self.values[source.integers(len(self.values))]


class Attitude(Variation):
    def draw(self, source: np.random.Generator, nominal: Any) -> Any:
        quaternion = source.normal(size=4)
        return quaternion / np.linalg.norm(quaternion)


class Ellipsoid(Variation):
    centre: Numbers | None = None
    semi_axes: Spreads
    on_surface: Flag = False

    def draw(self, source: np.random.Generator, nominal: Any) -> Any:
        centre = _around(self.centre, nominal, "centre")
        point = source.normal(size=np.broadcast_shapes(centre.shape, np.shape(self.semi_axes), np.shape(nominal)))
        radius = 1.0 if self.on_surface else source.random() ** (1.0 / point.size)
        return centre + np.multiply(self.semi_axes, radius * point / np.linalg.norm(point))


VARIATIONS = {
    "normal": Normal,
    "uniform": Uniform,
    "choice": Choice,
    "sweep": Choice,
    "attitude": Attitude,
    "ellipsoid": Ellipsoid,
}


class CampaignSettings(Settings):
    vary: list[Annotated[Variation, one_of("by", VARIATIONS)]] = Field(default=[], max_length=200)
    metrics: list[Text] = Field(default=[], max_length=50)
    pass_rate: Fraction = 1.0
