"""Help that a built-in model can give the engine. It lists its own in `Model.aids`, and each is found by its type."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from penguin_ipm.core.model import Array, Data, Parameter, Values


class StartSearch(NamedTuple):
    """Starting values for some parameters, where good ones take work to find."""

    given: Callable[[Data], Values]


class OtherStarts(NamedTuple):
    """Starts to try in turn, if the objective is not finite at the first."""

    after: Callable[[Values], Iterable[Values]]


class Reweighting(NamedTuple):
    """Data with weights that are estimated from a fit, or None once those have settled."""

    update: Callable[[Values, Data], Data | None]


class ShortWarmUp:
    """For a model with many effects and spreads. Its chains start nearer the mode."""


class OneValley:
    """The variances have no false minimum, so a fit that only gives NUTS its start need not scan them."""


class OverDraws(NamedTuple):
    """Revises derived quantities that depend on the whole posterior. Arrays are [chain, draw, entry]."""

    revise: Callable[[Values], Values]


class Cells(NamedTuple):
    """A vector through which alone the likelihood sees the parameters. The rank of its Jacobian counts them."""

    at: Callable[[Values, Data], Array]


class SamplingPrior(NamedTuple):
    """A negative log prior that only NUTS and a restricted fit add."""

    energy: Callable[[Values, Data], Array]


class Coordinates(NamedTuple):
    """A change of variables that makes one parameter easier for NUTS. It leaves the posterior as it is.

    `to_value(u, params, data, constants)` gives the parameter and ln |det d(parameter)/du|. It may read the
    parameters that have no such change, and those earlier in the list. `from_value` is its inverse.
    """

    name: str
    to_value: Callable[[Array, Values, Data, Any], tuple[Array, Array]]
    from_value: Callable[[Values, Data, Any], Array]
    constants: Any = None


class SamplingCoordinates(NamedTuple):
    """Changes of variables, from the wholly free parameters by name, the estimates and their standard errors."""

    choose: Callable[[Mapping[str, Parameter], Values, Values], Sequence[Coordinates]]
