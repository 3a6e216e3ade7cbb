"""Something that a check has noticed."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """A problem fails the check; a warning does not. `message` gives the cause and the cure."""

    reason: str
    message: str
    level: Literal["problem", "warning"] = "problem"
