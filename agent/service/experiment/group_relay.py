"""One relay test on all of a group's loops. Each loop has its own guard and custody, as in a test alone."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from agent.core.group import GroupTuner
from agent.payloads import Job, Payload
from agent.service.config.units import GroupConfig, LoopConfig
from agent.service.experiment.handback import HandBacks
from agent.service.experiment.hold import Hold, LoopUnderTest
from agent.service.experiment.relay import no_test
from agent.service.messages.commands import Tune
from agent.service.messages.problem import Problem, as_problem

MakeJob = Callable[[Payload], Job]  # from a record


@contextmanager
def about(loop: LoopConfig) -> Iterator[None]:
    """Whatever goes wrong inside becomes a Problem that names the loop."""
    try:
        yield
    except Exception as error:
        raise as_problem(error).about(loop.name) from error


@contextmanager
def all_or_none(tested_loops: Sequence[LoopUnderTest]) -> Iterator[None]:
    """Inside, intents go to disk. If one cannot, none stays."""
    try:
        yield
    except Problem:
        for tested in tested_loops:
            with suppress(Problem):
                tested.file.clear()
        raise


class GroupRelayTest:
    def __init__(
        self, config: GroupConfig, command: Tune, tested_loops: Sequence[LoopUnderTest], make_job: MakeJob
    ) -> None:
        self._config = config
        self._make_job = make_job
        self._holds: list[Hold] = []
        self._signs: list[int | None] = []
        for tested in tested_loops:
            with about(tested.config):
                self._holds.append(Hold(tested, Tune()))
                self._signs.append(tested.law.direction(self._holds[-1].side))
        allowed = self._make_tuner(min(loop.limits.timeout for loop in config.members)).timeout
        timeout = min(hold.allow(allowed, command.timeout) for hold in self._holds)
        self._tuner = self._make_tuner(timeout)
        self._engaged: set[Hold] = set()
        self._start_time: float | None = None

    def begin(self) -> None:
        with all_or_none([hold.tested for hold in self._holds]):
            for hold in self._holds:
                hold.begin()

    @property
    def phase(self) -> str:
        return str(self._tuner.phase)

    @property
    def progress(self) -> float:
        return float(self._tuner.progress)

    def engage(self) -> bool:
        """True once all are in manual. Those that are there first are guarded while they wait."""
        for hold in self._holds:
            with about(hold.tested.config):
                if hold in self._engaged:
                    hold.sample()
                elif hold.engage():
                    self._engaged.add(hold)
        if len(self._engaged) < len(self._holds):
            return False
        for hold in self._holds:
            hold.start_clock()
        return True

    def step(self) -> bool:
        """Sample every loop before any output moves. True while the test goes on."""
        samples = []
        for hold in self._holds:
            with about(hold.tested.config):
                if sample := hold.sample():
                    samples.append(sample)
        if len(samples) < len(self._holds):
            return True
        time = math.fsum(sample.time for sample in samples) / len(samples)
        if self._start_time is None:  # loops that were cycling first come to rest
            self._start_time = time + max(hold.period for hold in self._holds)
        if time < self._start_time:
            for hold in self._holds:
                hold.start_clock()
            return True
        outputs = self._tuner.step(time - self._start_time, [sample.pv for sample in samples])
        for index, (hold, output) in enumerate(zip(self._holds, outputs, strict=True)):
            with about(hold.tested.config):
                if (written_at := hold.drive(output)) is not None:
                    self._tuner.written(index, written_at - self._start_time)
        return bool(self._tuner.running)

    def hand_back(self) -> HandBacks:
        return HandBacks({h.tested.config.name: h.hand_back() for h in self._holds})

    def job(self, problem: Problem | None) -> Job:
        if problem is not None and self._tuner.running:
            self._tuner.abort(problem.reason, problem.message)
        record = self._tuner.record()
        loops = [hold.as_held(each) for hold, each in zip(self._holds, record["loops"], strict=True)]
        return self._make_job({**record, "loops": loops})

    def _make_tuner(self, timeout: float) -> GroupTuner:
        loops = [{**hold.room, "sign": sign} for hold, sign in zip(self._holds, self._signs, strict=True)]
        try:
            return GroupTuner(loops, self._config.sample_time, timeout if math.isfinite(timeout) else None)
        except ValueError as error:
            raise no_test(error) from error
