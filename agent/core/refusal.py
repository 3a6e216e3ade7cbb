"""How the core says no."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class RefusalError(Exception):
    """Raised with a short reason for programs and a message, with cause and cure, for people."""

    def result(self) -> "dict[str, Any]":
        return {"ok": False, "verdict": "refused", "reason": self.args[0], "message": self.args[1]}
