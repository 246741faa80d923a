"""The life cycle as a diagram: stages, and the arrows between them in an average year."""

import jax
import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.display import Figure, Layer, Panel
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.parts.life_cycle.census import Census
from penguin_ipm.parts.life_cycle.formula_future import cell_variables
from penguin_ipm.parts.life_cycle.levers import label_cells

MOST_NODES = 6
MOST_SITES = 6
FAINT = 0.005


def _flows(census: Census, p: Values, data: Data) -> tuple[Array, Array, Array]:
    """Mean numbers by stage, and matrices [to, from] of survivors and of recruits."""
    numbers, rates = census.past(p, data)
    vitals, stages = census.vitals({name: jnp.mean(own, axis=0) for name, own in rates.items()}), census.stages
    cycle, each = census.life_cycle, stages.spread(jnp.eye(stages.size))
    survivors = jax.vmap(lambda one: cycle.older(one, vitals.survival))(each)
    recruits = jax.vmap(lambda one: cycle.older(cycle.young(one, vitals.fecundity), vitals.survival))(each)
    return jnp.mean(stages.of(numbers), axis=0), stages.of(survivors).T, stages.of(recruits).T


def _nodes(census: Census, cells: np.ndarray) -> list[np.ndarray]:
    """A site's stages, with the oldest ages of each state merged until there are few enough to draw."""
    _, age, state = np.indices(cells.shape)
    for oldest in census.ages[:0:-1]:
        kind = np.minimum(age, oldest) * census.states.size + state
        if len(kinds := np.unique(kind[cells])) <= MOST_NODES:
            break
    return [cells & (kind == own) for own in kinds]


def _arrows(matrix: np.ndarray, places: np.ndarray, label: str, colour: int) -> Layer:
    to, start = np.nonzero(matrix >= FAINT)
    (x, y), (low, high) = places[start].T, places[to].T
    texts = [f"{value:.2f}" for value in matrix[to, start]]
    return Layer(mark="arrows", x=x, y=y, low=low, high=high, texts=texts, label=label, colour=colour)


def life_cycle_figure(census: Census, p: Values, data: Data) -> Figure:
    numbers, survivors, recruits = Compiled(lambda p, data: _flows(census, p, data))(p, data)
    variables, panels = cell_variables(census), []
    for site, there in zip(census.groups[:MOST_SITES], census.at_site):
        cells = census.stages.holds & (there > 0)
        nodes = _nodes(census, cells)
        members = 1.0 * census.stages.of(np.array(nodes))
        shares = members * numbers / (members @ numbers)[:, None]
        angles = np.pi * (1 - 2 * np.arange(len(nodes)) / len(nodes))
        places = np.column_stack([np.cos(angles), np.sin(angles)]) * (len(nodes) > 1)
        texts = [(label_cells(own, cells, variables) or "age=1+").replace(":", "\n").replace("=", " ") for own in nodes]
        layers = [
            _arrows(members @ survivors @ shares.T, places, "Survivors", 1),
            _arrows(members @ recruits @ shares.T, places, "Daughters that reach age 1", 2),
            Layer(mark="nodes", x=places[:, 0], y=places[:, 1], texts=texts),
        ]
        panels.append(Panel(title=site, layers=layers))
    caption = "Females at the next census, for each female at this one, at the mean rates."
    caption += " Moves to other sites are not drawn." * (census.options.by in census.states.factors)
    caption += " Immigrants are not drawn." * bool(census.immigration)
    return Figure(name="life_cycle", title="The life cycle", caption=caption, panels=panels)
