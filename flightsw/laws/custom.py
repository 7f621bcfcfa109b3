"""The user's own controller, as a law under the mode manager."""

from flightsw.laws.base import Law


class Custom(Law):
    """The schedule runs [flightsw.controller] in its place."""

    law: str = "custom"
