"""Commissioning checks. They read the controllers, the broker and the state folder, and change none."""

__all__: list[str] = []
