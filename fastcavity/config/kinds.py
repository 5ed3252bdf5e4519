"""The kinds of value that keys take, with the words that describe a valid one."""

from typing import Annotated

from msgspec import Meta

from .. import _limits

_BIG = _limits.MAGNITUDE

Real = Annotated[float, Meta(ge=-_BIG, le=_BIG, description="a finite number")]
NonNegative = Annotated[float, Meta(ge=0, le=_BIG, description="a finite number, 0 or more")]
Positive = Annotated[float, Meta(gt=0, le=_BIG, description="a finite number above 0")]
Probability = Annotated[float, Meta(ge=0, le=1, description="a number from 0 to 1")]
Text = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*$", description="some text")]
Exponent = Annotated[float, Meta(gt=1, le=1000, description="a number above 1, up to 1000")]
Damping = Annotated[float, Meta(ge=0, lt=1, description="a number from 0 to just under 1")]
Count = Annotated[int, Meta(ge=1, le=_limits.NODES)]
Steps = Annotated[int, Meta(ge=1, le=_limits.STEPS)]
StepNumber = Annotated[int, Meta(ge=0, le=_limits.STEPS)]
Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Column = Annotated[int, Meta(ge=1, le=_limits.COLUMNS)] | Text
