"""The `cluster` section of a config. Its text goes into job scripts, so only plain words are allowed."""

from typing import Annotated, Literal

from pydantic import Field

from penguin_ipm.core.schema import Section

Word = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.@:-]{0,63}$")]


class Cluster(Section):
    """Workers that `batch`, `power` and `diagnose` start through a job queue."""

    kind: Literal["slurm", "pbs"]
    """The queueing system."""
    jobs: int = Field(default=4, ge=1, le=10_000)
    """The number of jobs, each one worker."""
    cores: int = Field(default=4, ge=1, le=1024)
    """Cores a job."""
    gpu: bool = False
    """Whether each job asks for one GPU, and fits on it."""
    memory: Annotated[str, Field(pattern=r"^[0-9]{1,6} ?[MG]i?B$")] = "4GB"
    """Memory a job."""
    walltime: Annotated[str, Field(pattern=r"^[0-9]{1,4}:[0-9]{2}:[0-9]{2}$")] = "01:00:00"
    """The time limit of a job."""
    queue: Word | None = None
    """The queue or partition."""
    account: Word | None = None
    """The account to charge."""
    interface: Word | None = None
    """The network interface, such as ib0, on which other machines reach this one. Without it, only loopback."""
