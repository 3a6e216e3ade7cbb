"""The states of a loop, and every legal way from one to another."""

from enum import Enum, auto


class State(Enum):
    IDLE = auto()
    ENGAGING = auto()  # manual is asked for, and not yet read back
    TESTING = auto()
    RELEASING = auto()  # the hand-back is not yet read back
    STRANDED = auto()  # the hand-back keeps failing
    FITTING = auto()
    PROPOSED = auto()
    UNREACHABLE = auto()


class Event(Enum):
    TUNE = auto()
    ENGAGED = auto()
    TEST_OVER = auto()
    INTENT_FOUND = auto()
    RELEASE_FAILED = auto()
    RELEASED = auto()
    FIT = auto()
    PROPOSAL = auto()
    NO_PROPOSAL = auto()
    BUS_LOST = auto()
    BUS_BACK = auto()


TRANSITIONS: dict[State, dict[Event, State]] = {
    State.IDLE: {
        Event.TUNE: State.ENGAGING,
        Event.INTENT_FOUND: State.RELEASING,
        Event.FIT: State.FITTING,
        Event.PROPOSAL: State.PROPOSED,
        Event.BUS_LOST: State.UNREACHABLE,
    },
    State.ENGAGING: {Event.ENGAGED: State.TESTING, Event.TEST_OVER: State.RELEASING},
    State.TESTING: {Event.TEST_OVER: State.RELEASING},
    State.RELEASING: {Event.RELEASED: State.IDLE, Event.RELEASE_FAILED: State.STRANDED},
    State.STRANDED: {Event.RELEASED: State.IDLE},
    State.FITTING: {Event.PROPOSAL: State.PROPOSED, Event.NO_PROPOSAL: State.IDLE},
    State.PROPOSED: {
        Event.FIT: State.FITTING,
        Event.TUNE: State.ENGAGING,
        Event.NO_PROPOSAL: State.IDLE,
        Event.BUS_LOST: State.UNREACHABLE,
    },
    State.UNREACHABLE: {Event.BUS_BACK: State.IDLE},
}

# In these the controller may be in manual on relaytune's account. RELEASED is the only way out of the set.
HOLDING = frozenset({State.ENGAGING, State.TESTING, State.RELEASING, State.STRANDED})

PUBLIC_NAMES = {
    State.IDLE: "idle",
    State.ENGAGING: "testing",
    State.TESTING: "testing",
    State.RELEASING: "testing",
    State.STRANDED: "fault",
    State.FITTING: "fitting",
    State.PROPOSED: "proposed",
    State.UNREACHABLE: "fault",
}


class LifeCycle:
    """A state that only the table can change."""

    def __init__(self) -> None:
        self._state = State.IDLE

    @property
    def state(self) -> State:
        return self._state

    def allows(self, event: Event) -> bool:
        return event in TRANSITIONS[self._state]

    def fire(self, event: Event) -> None:
        if not self.allows(event):
            raise RuntimeError(f"{event.name} cannot happen while {self._state.name}")
        self._state = TRANSITIONS[self._state][event]
