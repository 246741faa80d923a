"""How a config describes encounter data, and what a model expects of their codes."""

from typing import Annotated, ClassVar, Literal, NamedTuple

from pydantic import BeforeValidator, Field, PositiveFloat

from penguin_ipm.readers.source import Source

Month = Annotated[int, Field(ge=1, le=12)]
OneOrMore = Annotated[
    list[str], BeforeValidator(lambda value: value if isinstance(value, list) else [value], list[str] | str)
]
Layout = Literal["sightings", "histories", "columns", "inp", "ldld", "m_array"]


class Coding(NamedTuple):
    """The codes that a model understands besides 0, which is always "not seen".

    With `tags`, a code has one digit a tag. With `recoveries`, the model can use animals found dead.
    With `factors`, the codes are every combination of their readings, and sighting records may have a column for each.
    With `plain_one`, the code 1 names no state.
    """

    codes: tuple[str, ...]
    tags: tuple[str, ...] = ()
    recoveries: bool = False
    factors: tuple[tuple[str, tuple[str, ...]], ...] = ()
    plain_one: bool = False


SEEN = Coding(("1",))


class EncounterSource(Source):
    """Marked animals: sighting records, histories, one column a year, a MARK .inp file or an m-array."""

    layout: Layout | None = None
    """The layout. Only `ldld` (MARK's live–dead pairs) must be named; the rest are recognised."""
    first_year: int | None = Field(default=None, ge=0, le=9999)
    """The year of the first occasion. For sighting records, the first season to keep."""
    last_year: int | None = Field(default=None, ge=0, le=9999)
    """The last occasion to keep."""
    intervals: list[PositiveFloat] | None = None
    """Years between occasions, where they are not all one."""
    unsurveyed: list[int] = []
    """Years with no survey."""
    groups: dict[str, list[str]] = {}
    """The frequency columns of an .inp file: `{sex: [male, female]}`. With two factors the last runs fastest."""
    covariates: list[str] = []
    """Names for the last columns of an .inp file or of a table with no header."""
    factors: list[str] = []
    """Columns of numbers that are to be treated as categories."""
    unknown: dict[str, OneOrMore] = {}
    """A column's own codes for an unknown value: `{weight: 0}`."""
    changing: dict[str, Literal["complete", "last", "mean"] | float] = {}
    """Covariates that change, each with its rule for gaps: complete, last, mean or a number."""
    codes: dict[str, str] = {}
    """The file's codes mapped to the model's: `{3: 1, other: 0}`. The key `blank` maps empty cells."""
    where: dict[str, OneOrMore] = {}
    """Keep only animals with these values (at marking, for sighting records): `{age: adult}`."""
    tags: list[str] | None = None
    """Sighting records: the columns of tag codes. By default tag, band, ring and transponder."""
    season_start: Month | None = None
    """Sighting records: the month in which a season starts. By default 7; for a colony model, 1."""
    months: tuple[Month, Month] | None = None
    """Sighting records: the first and last month to keep."""
    site: OneOrMore | None = None
    """Sighting records: keep animals that have at least `site_share` of their records at this site."""
    site_share: float = Field(default=0.5, gt=0, le=1)
    """See `site`."""
    events: dict[str, Literal["marking", "sighting", "dead"]] = {}
    """Sighting records: the meaning of your codes in the `event` column."""
    priority: list[str] = []
    """Sighting records: which state or level wins within a season, strongest first. By default the earliest."""
    tag_reports: str | None = None
    """Sighting records: the factor whose column holds reports such as `L1,R0`, to be groomed into tag counts."""

    needs: ClassVar[dict[str, str]] = Source.needs | {
        "covariates": "to an .inp file or a table with no header",
        "season_start": "to dated sighting records",
        "site_share": "with `site`",
        "priority": "to sighting records of states",
        "tag_reports": "to sighting records of states",
        "codes": "to histories, and to sighting records of states",
        "tags": "to sighting records, and not in a double-tag model",
    }
