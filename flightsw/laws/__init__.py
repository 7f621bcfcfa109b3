"""Control laws. Each has a module with its settings, its record and its kernel, and a line here."""

from typing import Annotated

from flightsw.laws import bdot, custom, lead_lag, pd, proportional, sliding
from flightsw.laws.base import Law
from spacemath.settings import OneOf

DETUMBLE_LAWS = {
    "bdot": bdot.Bdot,
    "bang_bang": bdot.BangBang,
    "follow_field": bdot.FollowField,
    "proportional": proportional.Proportional,
    "custom": custom.Custom,
}
POINTING_LAWS = {
    "pd": pd.Pd,
    "lead_lag": lead_lag.LeadLag,
    "sliding": sliding.Sliding,
    "sliding_modified": sliding.ModifiedSliding,
    "proportional": proportional.Proportional,
    "custom": custom.Custom,
}

DetumbleLaw = Annotated[Law, OneOf("law", DETUMBLE_LAWS, default="bdot")]
PointingLaw = Annotated[Law, OneOf("law", POINTING_LAWS, default="pd")]
