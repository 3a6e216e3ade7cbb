"""The daemon: configuration, each loop's life cycle, the guard, the store and MQTT."""

__all__: list[str] = []
