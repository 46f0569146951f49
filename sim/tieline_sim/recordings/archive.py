"""A record inside a zip archive, as relays' software saves one under names such as `.zic`."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from tieline_gateware.errors import BadInput

from ..textfiles import MAX_FILE_BYTES

#: The first of these groups that an archive holds is its record. Tables beside COMTRADE are logs.
_RECORDS = ((".cfg", ".cff"), (".csv", ".tsv"))
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def holds_record(path: Path) -> bool:
    """Whether a file is such an archive, whatever its name."""
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return bool(_records(archive))
    except _DAMAGE:
        return False


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The archive's one record, in a temporary folder. Errors name the archive instead of that."""
    with TemporaryDirectory() as folder, zipfile.ZipFile(path) as archive:
        record, *others = _records(archive)
        if others:
            names = ", ".join(name.name for name in [record, *others][:10])
            raise BadInput(f"{path} holds {1 + len(others)} records ({names}); unpack it first")
        wanted = {str(name).lower() for name in (record, record.with_suffix(".dat"))}
        for member in archive.infolist():
            if str(name := _name(member)).lower() not in wanted:
                continue
            if member.file_size > MAX_FILE_BYTES:
                raise BadInput(f"{path} unpacks to over the limit of {MAX_FILE_BYTES / 1e6:g} MB")
            try:
                Path(folder, name.name).write_bytes(archive.read(member))
            except _DAMAGE as error:
                raise BadInput(f"cannot unpack {name.name} from {path}: {error}") from None
        try:
            yield Path(folder, record.name)
        except BadInput as error:
            raise BadInput(str(error).replace(folder, str(path))) from None


def _name(member: zipfile.ZipInfo) -> PurePosixPath:
    return PurePosixPath(member.filename.replace("\\", "/"))


def _records(archive: zipfile.ZipFile) -> list[PurePosixPath]:
    names = [name for name in map(_name, archive.infolist()) if not name.name.startswith(".")]
    groups = ([name for name in names if name.suffix.lower() in group] for group in _RECORDS)
    return next(filter(None, groups), [])
