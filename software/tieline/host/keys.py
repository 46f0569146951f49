"""Making a link's key, and keeping it in a file of its own."""

import os
import secrets
from pathlib import Path

from tieline_gateware.errors import BadInput
from tieline_gateware.wire.link_settings import LINK_KEY
from tieline_gateware.wire.seal import KEY_BYTES
from tieline_sim.textfiles import read_text


def make_key(path: Path | str) -> str:
    """A random key, written to a new file that only its owner can read."""
    key = secrets.token_hex(KEY_BYTES)
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise BadInput(f"{path} exists, and may hold a key that is in use") from None
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from None
    try:
        with os.fdopen(descriptor, "w", encoding="ascii") as file:
            file.write(key + "\n")
    except OSError as error:
        Path(path).unlink()
        raise BadInput(f"cannot write {path}: {error.strerror}") from None
    return key


def load_key(path: Path | str) -> str:
    """The key in a file that holds nothing else. No refusal repeats the file's text."""
    key = read_text(Path(path)).strip()
    try:
        if LINK_KEY.to_bytes(key):
            return key
    except BadInput:
        pass
    raise BadInput(f"{path} must hold {2 * KEY_BYTES} hexadecimal digits, and nothing else")
