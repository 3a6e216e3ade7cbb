"""Inside a method a refusal is raised. Its caller gets it as a result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec

from agent.core.refusal import RefusalError

Arguments = ParamSpec("Arguments")


def refusal_as_result(method: Callable[Arguments, object]) -> Callable[Arguments, Any]:
    """The result is the method's own dict or a refusal's, so a caller names the type that it reads."""

    @wraps(method)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> object:
        try:
            return method(*args, **kwargs)
        except RefusalError as refusal:
            return refusal.result()

    return guarded


@contextmanager
def blaming(part: str) -> Iterator[None]:
    """Begin a refusal's message with the part that it is about."""
    try:
        yield
    except RefusalError as refusal:
        raise RefusalError(refusal.args[0], f"{part}: {refusal.args[1]}") from None
