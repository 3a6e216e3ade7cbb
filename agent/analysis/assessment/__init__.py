"""A group of loops, judged against the optimal multivariable controller and retuned."""

from .assess import assess_group, assess_record

__all__ = ["assess_group", "assess_record"]
