"""Recordings in. Every command reads them through `read_recording`.

A file passes through three stages: `decode` (bytes to lines), `table` (lines to a header and rows of
cells), and `numbers` and `times` (cells to floats). Where a file can be read in two ways, it is refused.
"""

from agent.files.recording import Recording, read_recording

__all__ = ["Recording", "read_recording"]
