"""Settings for interacting loops, designed and checked together."""

from .proposal import check_group, propose_group

__all__ = ["check_group", "propose_group"]
