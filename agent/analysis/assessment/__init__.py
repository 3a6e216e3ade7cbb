"""A group of loops, judged against the optimal multivariable controller and retuned."""

from .assess import assess_group, assess_record
from .decentralised import retune_models
from .retune import retune_group

__all__ = ["assess_group", "assess_record", "retune_group", "retune_models"]
