"""The stages of relaytune's hold on a loop, the evidence that a sample can give, and where each leads."""

from enum import Enum, auto


class Stage(Enum):
    ASKING = auto()  # manual is being asked for
    SETTLING = auto()  # just in manual, where a controller may step its output; rest is written over that
    DRIVING = auto()  # the test moves the output
    DOUBTING = auto()  # the output is not relaytune's; nothing is written until it is clear whose it is
    RETURNING = auto()  # rest is written, and then the original mode
    WATCHING = auto()  # out of manual; a tracked setpoint goes back, and the output must stay calm
    RELEASED = auto()  # the controller or a person has the loop
    LEFT = auto()  # the lasting fault `left_in_manual`


class Evidence(Enum):
    NOT_MANUAL = auto()
    OURS = auto()  # in manual, at an output that relaytune wrote
    OVERRIDDEN = auto()  # the manual output is relaytune's, but another is in force: an interlock
    FOREIGN = auto()  # in manual, at an output that relaytune did not write
    DONE = auto()  # the stage has had its time, or done its work
    TEST_OVER = auto()
    TOO_OLD = auto()  # the loop has been out of sight for so long that people may have dealt with it


S, E = Stage, Evidence

# Evidence that a stage does not list leaves it as it is.
NEXT: dict[Stage, dict[Evidence, Stage]] = {
    S.ASKING: {E.DONE: S.SETTLING, E.TEST_OVER: S.RETURNING},
    S.SETTLING: {
        E.NOT_MANUAL: S.WATCHING,
        E.FOREIGN: S.DOUBTING,
        E.DONE: S.DRIVING,
        E.TEST_OVER: S.RETURNING,
    },
    S.DRIVING: {
        E.NOT_MANUAL: S.WATCHING,
        E.OVERRIDDEN: S.RETURNING,
        E.FOREIGN: S.DOUBTING,
        E.TEST_OVER: S.RETURNING,
    },
    S.DOUBTING: {
        E.NOT_MANUAL: S.WATCHING,
        E.OURS: S.RETURNING,  # it came back by itself, which an operator's output does not
        E.DONE: S.LEFT,
        E.TOO_OLD: S.LEFT,
    },
    S.RETURNING: {
        E.NOT_MANUAL: S.WATCHING,
        E.FOREIGN: S.DOUBTING,
        E.DONE: S.RELEASED,  # at rest, and the loop was in manual to begin with
        E.TOO_OLD: S.LEFT,
    },
    S.WATCHING: {E.OURS: S.LEFT, E.OVERRIDDEN: S.LEFT, E.FOREIGN: S.LEFT, E.DONE: S.RELEASED},
    S.RELEASED: {},
    S.LEFT: {},
}
