"""A null-modem cable made of two pseudo-terminals."""

import os
import select
import threading
import tty
from contextlib import contextmanager, suppress


@contextmanager
def terminal_pair():
    """Yield the paths of two serial ports; what is written to one is read from the other."""
    (left, left_port), (right, right_port) = os.openpty(), os.openpty()
    stop, request_stop = os.pipe()
    for master, port in ((left, left_port), (right, right_port)):
        tty.setraw(port)
        os.set_blocking(master, False)

    def carry():
        while stop not in (ready := select.select([left, right, stop], [], [])[0]):
            for source in ready:
                with suppress(BlockingIOError):
                    os.write(right if source == left else left, os.read(source, 4096))

    cable = threading.Thread(target=carry, daemon=True)
    cable.start()
    try:
        yield os.ttyname(left_port), os.ttyname(right_port)
    finally:
        os.write(request_stop, b"x")
        cable.join()
        for descriptor in (left, left_port, right, right_port, stop, request_stop):
            os.close(descriptor)
