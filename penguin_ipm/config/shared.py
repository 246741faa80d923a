"""The parts of a config that every model kind shares."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from penguin_ipm.config.cluster import Cluster
from penguin_ipm.config.parameters import Setting
from penguin_ipm.core.schema import Section
from penguin_ipm.readers.source import Source

Method = Literal["evaluate", "mode", "laplace", "nuts"]
Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,40}$")]


# Keys that came after the first release, with their defaults. Older runs and batches lack them.
LATER_KEYS = [
    ("", "formulation", "paper"),
    ("inference", "restricted", None),
    ("inference", "max_draws", None),
    ("inference", "optimiser", "auto"),
]


class Inference(Section):
    """How the model is fitted."""

    method: Method = "laplace"
    """How far to go: score the start, find the joint mode, integrate random effects out, or also sample."""
    optimiser: Literal["auto", "newton", "lbfgs"] = "auto"
    """Newton's steps throughout, or L-BFGS-B with Newton's for the last digits. `auto` takes L-BFGS-B for a sparse
    Laplace fit, and for a large model with no random effects.
    """
    variances: Literal["estimate", "sample"] = "estimate"
    """Whether NUTS holds the spreads of random effects at their Laplace estimates or draws them too."""
    restricted: bool | None = None
    """Whether Laplace integrates out every parameter but the spreads, as REML does, and carries their uncertainty
    into the intervals. AIC then cannot compare fixed effects. By default only for a `calibrated` colony.
    """
    seed: int = Field(default=1, ge=0, lt=2**31)
    """Seeds the sampler and every simulation."""
    chains: int = Field(default=4, ge=2, le=64)
    """NUTS chains, run in parallel on the cores available."""
    warmup: int = Field(default=600, ge=20, le=100_000)
    """Tuning iterations a chain."""
    draws: int = Field(default=1500, ge=20, le=100_000)
    """Draws kept a chain."""
    max_draws: int | None = Field(default=None, ge=20, le=100_000)
    """While R-hat or the effective draws fall short, each chain takes `draws` more, up to this many in all. If too
    many then diverge, the draws are made once more with half the step.
    """
    target_accept: float = Field(default=0.9, gt=0.5, lt=1)
    """Higher values take smaller steps, which is slower and avoids divergences."""
    max_tree_depth: int = Field(default=10, ge=3, le=15)
    """A draw takes at most 2 to this power steps."""

    sampler_keys: ClassVar[tuple[str, ...]] = (
        "variances", "chains", "warmup", "draws", "max_draws", "target_accept", "max_tree_depth",
    )  # fmt: skip

    @model_validator(mode="after")
    def _room_to_draw(self) -> "Inference":
        if self.max_draws and "draws" in self.model_fields_set and self.max_draws < self.draws:
            raise ValueError(f"max_draws is under the {self.draws:,} `draws`. Raise it, or remove it.")
        return self


class Config(Section):
    """A model, its data and how to fit it."""

    model: str
    """The kind of model."""
    title: str | None = None
    """The heading of the report."""
    data: Section = Section()
    parameters: dict[str, Setting] = {}
    """Starts, fixed values, bounds and priors, by parameter name."""
    start: Source | None = None
    """Starting values from a file: a `.par` that `export` wrote, or an `estimates.csv`."""
    inference: Inference = Inference()
    candidates: dict[str, Annotated[list[Any], Field(min_length=1)] | Literal["merge"]] = {}
    """For `compare`: values to try, by dotted key. For groups of years, `merge` searches for the best grouping."""
    search: Literal["all", "one_at_a_time"] = "all"
    """Whether `compare` fits every combination of the candidates, or improves one key at a time."""
    cluster: Cluster | None = None

    @property
    def restricted(self) -> bool:
        return bool(self.inference.restricted)

    def sources(self) -> dict[str, Source]:
        """The input files, by their key under `data`."""
        return {name: source for name, source in self.data if isinstance(source, Source)}
