"""Control laws. Each has a module with its settings, its record and its kernel, and a line here."""

from typing import Annotated

from flightsw.laws import bdot
from flightsw.laws.base import Law
from spacemath.settings import one_of

DETUMBLE_LAWS = {"bdot": bdot.Bdot, "bang_bang": bdot.BangBang, "follow_field": bdot.FollowField}

DetumbleLaw = Annotated[Law, one_of("law", DETUMBLE_LAWS, default="bdot")]
