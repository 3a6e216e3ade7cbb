"""Commands that arrive over MQTT: refuse those that must move nothing, and pass on the rest."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

from agent.service import commands
from agent.service.commands import Abort, Retune, Runs
from agent.service.loop import Loop
from agent.service.problem import Problem, as_problem
from agent.service.retune import source_run
from agent.service.runs import Payload
from agent.service.store import Store

Submit = Callable[[Callable[[], object]], object]  # has a call made on another thread


class Remote:
    """`loops` gives each loop with the way to its thread. `clerk` is the thread that saves runs."""

    def __init__(
        self,
        loops: Mapping[str, tuple[Loop, Submit]],
        store: Store,
        clerk: Executor,
        respond: Callable[[str, Payload], None],
    ) -> None:
        self._loops = loops
        self._store = store
        self._clerk = clerk
        self._respond = respond

    def handle(self, name: str, payload: bytes, retained: bool) -> None:
        """Every command gets one response, now or from the thread that carries it out."""
        fields: dict[str, Any] = {}

        def respond(answer: Payload) -> None:
            self._respond(name, {"id": commands.command_id(fields), **answer})

        try:
            fields = commands.decode(payload)
            if retained:
                raise Problem("retained", "A retained command is never obeyed. Publish it without retain.")
            self._dispatch(name, fields, respond)
        except Exception as error:
            respond(as_problem(error).payload())

    def _dispatch(self, name: str, fields: dict[str, Any], respond: Callable[[Payload], None]) -> None:
        if name not in self._loops:
            raise Problem(
                "unknown_loop", f"There is no loop {name!r}. The loops are: {', '.join(self._loops)}."
            )
        loop, submit = self._loops[name]
        command = commands.parse(fields)
        if isinstance(command, Abort):
            submit(lambda: respond(loop.abort()))
        elif isinstance(command, Runs):
            self._clerk.submit(lambda: respond(self._look_up(name, command)))
        elif "tune" not in loop.config.remote:
            cure = f"Add `remote: [tune]` to {name} in the configuration."
            raise Problem("not_allowed", f"This loop may not be tuned over MQTT. {cure}")
        elif not self._store.is_new_command(name, fields["id"]):
            raise Problem("duplicate", "A command with this id was already handled. Use a new id.")
        elif isinstance(command, Retune):
            self._clerk.submit(self._retune, name, command, respond)
        else:
            submit(lambda: respond(loop.tune(command)))

    def _retune(self, name: str, command: Retune, respond: Callable[[Payload], None]) -> None:
        loop, submit = self._loops[name]
        try:
            run = source_run(self._store, loop.config, command.run)
            submit(lambda: loop.retune(command, run, respond))
        except Exception as error:
            respond(as_problem(error).payload())

    def _look_up(self, name: str, query: Runs) -> Payload:
        try:
            if query.run is None:
                return {"ok": True, "runs": [run.summary() for run in self._store.latest(name, query.count)]}
            return {"ok": True, "run": self._store.get(name, query.run).details()}
        except Exception as error:
            return as_problem(error).payload()
