"""One reader for encounter data in all its layouts."""

from penguin_ipm.readers.encounters.config import SEEN, Coding, EncounterSource
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.readers.encounters.read import read_encounters

__all__ = ["SEEN", "Coding", "EncounterSource", "Encounters", "read_encounters"]
