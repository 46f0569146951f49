"""Writing files so that nobody ever finds one half written."""

import uuid
from pathlib import Path

from tieline_gateware.errors import BadInput


def write_atomically(path: Path, content: str | bytes, *, private: bool = False) -> None:
    """Replace `path` with `content`, or leave it as it was. Text is written as UTF-8.

    Only its owner may read a file that is `private`.
    """
    unfinished = path.with_name(f".{uuid.uuid4().hex}.unfinished")
    try:
        try:
            unfinished.touch(0o600 if private else 0o666)
            unfinished.write_bytes(
                content.encode(errors="replace") if isinstance(content, str) else content
            )
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from None
