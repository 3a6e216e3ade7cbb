"""Take a controller into manual, move its output, give way to the operator, and hand it back.

This is the only module that writes a mode or an output. Nothing here waits: `engage` and `hand_back` do
what can be done now and say whether they have finished, so that other loops on the bus keep their pace.
"""

import math
from contextlib import suppress
from dataclasses import replace

from agent.service.intents import Intent, IntentFile
from agent.service.latch import Latch
from agent.service.problem import Problem
from agent.service.station import Sample, Station
from firmware_bridge.bus import BusError


class Custody:
    """One spell in manual."""

    def __init__(self, station: Station, file: IntentFile, intent: Intent) -> None:
        self._station = station
        self._file = file
        self._intent = intent
        self._latch = Latch(station, intent.relock)
        self._ours = intent.outputs  # the outputs that could be relaytune's doing; None for any
        self._written = math.nan
        self._shown = math.nan
        self._waiting_since = station.clock()
        self._manual_pending = False  # manual is asked for, and not yet seen
        self._preloaded = False
        self.taken = False
        self._rest_deadline: float | None = None
        self._finished = False
        self.left_to_operator = False

    @classmethod
    def begin(cls, station: Station, file: IntentFile, intent: Intent) -> "Custody":
        """Put the intent on disk. If that raises Problem, there is nothing to undo."""
        try:
            file.save(intent)
        except Problem:
            with suppress(Problem):
                file.clear()
            raise
        return cls(station, file, intent)

    @classmethod
    def resume(cls, station: Station, file: IntentFile, intent: Intent) -> "Custody":
        """Take over from a daemon that died, whose request for manual may still be on its way."""
        custody = cls(station, file, intent)
        custody._manual_pending = intent.outputs is None
        return custody

    def take(self, outputs: tuple[float, float]) -> None:
        """Unlock the controller's writes, and ask for manual. Call again until `taken`."""
        station = self._station
        if not self._latch.open():
            self._latch.check()
            return
        in_manual = self._intent.mode == station.manual
        if not in_manual and station.separate_output and not self._preload(*outputs):
            return
        self.taken = True
        if not in_manual:
            self._manual_pending = True
            try:
                station.write_mode(station.manual)
            finally:
                self._waiting_since = station.clock()

    def _preload(self, low: float, high: float) -> bool:
        """The output jumps to the manual register on entering manual. True once that is safe to do."""
        station, rest = self._station, self._intent.output
        if not self._preloaded:
            try:
                station.write_output(rest)
            except BusError:  # some controllers lock it in auto; `engage` then corrects it at once
                return True
            self._preloaded, self._waiting_since = True, station.clock()
        sample = station.read_back()
        if low <= sample.manual_output <= high:
            return True
        self._give_up_if_late(sample, f"take a manual output of {rest:g} while in auto")
        return False

    def engage(self, sample: Sample, outputs: tuple[float, float]) -> bool:
        """True once the controller is in manual at the resting output. The test keeps within `outputs`."""
        station, rest = self._station, self._intent.output
        if self._manual_pending and sample.mode != station.manual:
            self._give_up_if_late(sample, "go to manual")
            return False
        self._manual_pending = False
        self._check_mode(sample)
        if not (station.shows(sample, rest, rest) or self._write(rest)):
            self._give_up_if_late(sample, f"take an output of {rest:g}")
            return False
        self._written, self._ours = rest, (rest, rest)
        self._intent = replace(self._intent, outputs=outputs)
        self._file.save(self._intent)
        return True

    def watch(self, sample: Sample) -> None:
        """Raise Problem if someone else has the mode or the output, or the output does not follow."""
        self._check_mode(sample)
        if self._is_foreign(sample):
            raise self._give_way("output", "in manual at their output")
        if self._confirm(sample) or sample.output != self._shown:
            self._waiting_since = sample.time
        self._shown = sample.output
        self._give_up_if_late(sample, f"take an output of {self._written:g}")

    def drive(self, output: float) -> None:
        """Move the output. One that has not changed is not written again."""
        if output != self._written:
            self._write(output)

    def hand_back(self) -> bool:
        """Restore the resting output, the mode, then the lock. Call again until it is read back: True."""
        if not self._finished:
            self._finished = self._restore()
        if not self._finished:
            return False
        if not self._latch.close():
            self._latch.check()
            return False
        self._file.clear()
        return True

    def _restore(self) -> bool:
        station = self._station
        sample = station.sample()
        if sample.mode != station.manual:
            # A request for manual that has not shown yet may still take effect.
            return not self._manual_pending or sample.time - self._waiting_since > station.grace
        self._manual_pending = False
        if self._is_foreign(sample):
            self.left_to_operator = True
            return True
        with suppress(BusError):  # the lock may have closed since; if it stays so, the writes will tell
            self._latch.open()
        if not self._rest(sample):
            return False
        if self._intent.mode == station.manual:
            return True
        station.write_mode(self._intent.mode)
        return station.read_back().mode == self._intent.mode

    def _rest(self, sample: Sample) -> bool:
        """Whether to go on to the mode. An output that will not move must not keep the loop out of auto."""
        rest = self._intent.output
        in_flight = self._ours is not None and self._ours != (rest, rest) and self._written != rest
        if self._station.shows(sample, rest, rest) and not in_flight:
            return True
        if self._rest_deadline is None:
            self._rest_deadline = sample.time + self._station.grace
        go_anyway = sample.time > self._rest_deadline and self._intent.mode != self._station.manual
        try:
            return self._write(rest) or go_anyway
        except BusError:
            if go_anyway:
                return True
            raise

    def _write(self, output: float) -> bool:
        """Write the output, and say whether the controller shows it at once."""
        if self._ours is not None:  # first, since a write that fails may still have arrived
            self._ours = min(self._ours[0], output), max(self._ours[1], output)
        self._written = output
        self._station.write_output(output)
        try:
            return self._confirm(self._station.read_back())
        except BusError:
            return False

    def _confirm(self, sample: Sample) -> bool:
        confirmed = self._station.shows(sample, self._written, self._written)
        if confirmed and self._ours is not None:
            self._ours = self._written, self._written
        return confirmed

    def _is_foreign(self, sample: Sample) -> bool:
        if self._ours is None or not math.isfinite(sample.output + sample.manual_output):
            return False
        return not self._station.shows(sample, *self._ours)

    def _check_mode(self, sample: Sample) -> None:
        if sample.mode != self._station.manual:
            raise self._give_way("mode", "as they set it")

    def _give_way(self, what: str, how: str) -> Problem:
        self._finished = self.left_to_operator = True
        return Problem(
            "operator", f"Someone else changed the {what} during the test. The loop is left {how}."
        )

    def _give_up_if_late(self, sample: Sample, what: str) -> None:
        if sample.time - self._waiting_since > self._station.grace:
            raise Problem(
                "write_ignored",
                f"The controller did not {what}. Check that it allows writes over Modbus, its own output "
                "limits, and the addresses in the profile.",
            )
