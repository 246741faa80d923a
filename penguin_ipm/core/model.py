"""A model: a table of parameters and a pure JAX function that returns named terms of an objective."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from penguin_ipm.core.errors import InputError

Array = Any  # a NumPy array, a JAX array or a tracer
Values = dict[str, Array]
T = TypeVar("T")
Data = Any  # a pytree of arrays
Scale = Literal["identity", "log", "logit", "correlation"]


@dataclass(frozen=True, eq=False)
class Parameter:
    """One scalar, or a vector with one entry for each label.

    `start`, the two `bounds` and `fixed` are each a scalar or one value a label. A fixed entry is held at
    its start. A `random` parameter is integrated out by Laplace's approximation. A `variance` parameter
    sets the spread of random effects: it is scanned before it is optimised, and NUTS can hold it fixed.
    `prior`, such as `("normal", (0, 1))`, joins the objective under every method.
    A config may narrow the bounds, and may widen them as far as `limits`.
    """

    name: str
    start: ArrayLike = 0.0
    _: KW_ONLY
    bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf)
    labels: Sequence[object] | None = None
    fixed: ArrayLike = False
    random: bool = False
    variance: bool = False
    description: str = ""
    prior: tuple[str, Sequence[float]] | None = None
    limits: tuple[float, float] | None = None
    # Not public. The start before a config changed it; and for coefficients, a square root of their design's XᵀX/n.
    usual: ArrayLike | None = field(default=None, repr=False)
    design: np.ndarray | None = field(default=None, repr=False)
    is_correlation: bool = field(default=False, repr=False)  # not public: a `variance` parameter that is not scanned

    def __post_init__(self) -> None:
        if not (self.name.isidentifier() and self.name.isascii()):
            raise InputError(f"'{self.name}' cannot name a parameter. Use letters, digits and underscores.")
        if self.labels is None and np.ndim(self.start) == 1:
            object.__setattr__(self, "labels", range(1, np.size(self.start) + 1))
        if len(set(self.index)) < self.size:
            raise InputError(f"Parameter {self.name} has a label twice. Give each entry its own.")
        try:
            starts, lower, upper, fixed = self.starts, self.lower, self.upper, self.is_fixed
        except ValueError:
            raise InputError(
                f"Parameter {self.name} has {self.size} entries. Give one start, bound or fixed flag for "
                "all of them, or one for each label."
            ) from None
        for i in np.flatnonzero(~np.isfinite(starts) | (~fixed & ~((lower <= starts) & (starts <= upper)))):
            raise InputError(
                f"Parameter {entry_name(self.name, self.index[i])} starts at {starts[i]:g}, outside its "
                f"bounds [{lower[i]:g}, {upper[i]:g}]. Change the start or the bounds."
            )

    @cached_property
    def index(self) -> tuple[str, ...]:
        """The labels as text; one empty label for a scalar."""
        return ("",) if self.labels is None else tuple(map(str, self.labels))

    @property
    def size(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.labels is None else (self.size,)

    @property
    def starts(self) -> np.ndarray:
        return self._entries(self.start)

    @property
    def usual_starts(self) -> np.ndarray:
        """The model's own starts, where they lie within the bounds."""
        usual = self.starts if self.usual is None else self._entries(self.usual)
        return np.where((self.lower < usual) & (usual < self.upper), usual, self.starts)

    @property
    def lower(self) -> np.ndarray:
        return self._entries(self.bounds[0])

    @property
    def upper(self) -> np.ndarray:
        return self._entries(self.bounds[1])

    @property
    def is_fixed(self) -> np.ndarray:
        return self._entries(self.fixed).astype(bool)

    def _entries(self, value: ArrayLike) -> np.ndarray:
        return np.broadcast_to(np.asarray(value, dtype=float), (self.size,)).copy()


def entry_name(name: str, label: str) -> str:
    """`survival[2004]`, or just the name for a scalar."""
    return f"{name}[{label}]" if label else name


@dataclass(frozen=True)
class Quantity:
    """How to report one output of `Model.derived`: labels, and the scale on which its interval is formed."""

    labels: Sequence[object] | None = None
    scale: Scale = "identity"
    description: str = ""
    looks_ahead: bool = False  # only the next year's data say anything of a year's value
    headline: bool = False  # a main result, by which the checks of a fit are judged
    is_minor: bool = False  # a step between the rates and the data, which the verdict leaves out


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that the engine needs to fit a model.

    `terms(params, data)` returns named scalars whose sum is minimised: negative log-likelihoods, priors and
    penalties. `derived(params, data)` returns named arrays to report with standard errors.
    `simulate(key, params, data)` returns new data of the same structure, from a JAX random key.
    `peel(data, n)` returns the data with the last n `years` masked out. Data are arguments, not constants, so
    that a refit reuses the compiled program.
    """

    parameters: Sequence[Parameter]
    terms: Callable[[Values, Data], Mapping[str, Array]]
    data: Data = None
    _: KW_ONLY
    derived: Callable[[Values, Data], Mapping[str, Array]] | None = None
    simulate: Callable[[Array, Values, Data], Data] | None = None
    peel: Callable[[Data, int], Data] | None = None
    years: Sequence[float] | None = None
    name: str = "custom"
    quantities: Mapping[str, Quantity] = field(default_factory=dict, repr=False)  # not public
    aids: Sequence[object] = field(default=(), repr=False)  # not public; see `inference.aids`

    def __post_init__(self) -> None:
        if self.years is not None:
            object.__setattr__(self, "years", np.asarray(self.years).tolist())
        names = [parameter.name for parameter in self.parameters]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"Two parameters are named {name}. Give each its own name.")

    def start(self) -> Values:
        """The starting values, by name."""
        return {p.name: p.starts.reshape(p.shape) for p in self.parameters}

    def parameters_in(self, draws: Values) -> Values:
        """From arrays [..., entry], the parameters with one leading axis. Not public."""
        return {p.name: draws[p.name].reshape(-1, *p.shape) for p in self.parameters}

    def aid(self, kind: type[T]) -> T | None:
        """The model's aid of this type, if it has one. Not public."""
        return next((own for own in self.aids if isinstance(own, kind)), None)

    @property
    def headline(self) -> list[str]:
        """The names of the main results. Not public."""
        return [name for name, quantity in self.quantities.items() if quantity.headline]

    @property
    def main_results(self) -> list[str]:
        """The same, and the spreads. Not public."""
        return [*self.headline, *(p.name for p in self.parameters if p.variance)]
