"""`volmon backup` packs a state folder into one zip file, and `volmon restore` unpacks it."""

import contextlib
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import msgspec

from streamer.common.drafts import draft_of
from streamer.common.errors import InputError
from streamer.daemon.storage import alert_log, database
from streamer.daemon.storage.sqlite_file import (
    DamagedError,
    check_pages,
    connected,
    copy_database,
    set_aside,
    stored_version,
)
from streamer.schema.daemon import PAGE_FILE
from streamer.schema.formats import ALERT_LOG, BACKUP, STATE_FOLDER, NewerFormatError

_DATABASES = {database.FILE_NAME: STATE_FOLDER, alert_log.FILE_NAME: ALERT_LOG}
_FILES = (*_DATABASES, PAGE_FILE)
_MANIFEST = "volmon-backup.json"


def back_up(folder: Path, archive: Path) -> list[str]:
    """Copy each file as it was at one moment, even while a daemon writes, and return their names."""
    if not (folder / database.FILE_NAME).is_file():
        raise InputError(f"There is no state in {folder}.")
    if archive.exists():
        raise InputError(f"{archive} is there already: name a new file.")
    if not archive.parent.is_dir():
        raise InputError(f"There is no folder {archive.parent}.")
    names = []
    with (
        draft_of(archive) as draft,
        tempfile.TemporaryDirectory(dir=draft.parent) as copies,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped,
    ):
        zipped.writestr(_MANIFEST, msgspec.json.encode({"version": BACKUP.version}))
        # Notices move from the state to the alert log, so none is lost if the log is looked for and copied second.
        for name in (name for name in _FILES if (folder / name).is_file()):
            names.append(name)
            if name in _DATABASES:
                with _reading(folder / name), connected(folder / name, must_exist=True) as connection:
                    _refuse_empty_state(connection, name)
                    copy_database(connection, Path(copies, name))
            else:
                shutil.copyfile(folder / name, Path(copies, name))  # the daemon replaces it, and never rewrites it
            zipped.write(Path(copies, name), name)
    return names


def restore(archive: Path, folder: Path) -> list[Path]:
    """Restore a backup, unless a daemon uses the folder. The files that were there are set aside, and returned."""
    if not archive.is_file():
        raise InputError(f"There is no file {archive}.")
    with contextlib.closing(database.lock_folder(folder)), tempfile.TemporaryDirectory(dir=folder) as drafts:
        with _reading(archive), zipfile.ZipFile(archive) as zipped:
            BACKUP.readable(msgspec.json.decode(zipped.read(_MANIFEST), type=dict).get("version"))
            zipped.getinfo(database.FILE_NAME)  # This raises KeyError if the state is missing.
            unpacked = [Path(zipped.extract(name, drafts)) for name in _FILES if name in zipped.namelist()]
            for path in (path for path in unpacked if path.name in _DATABASES):
                with connected(path) as connection:
                    check_pages(connection)
                    _refuse_empty_state(connection, path.name)
                    if version := stored_version(connection):
                        _DATABASES[path.name].readable(version)
        # The daemon repairs a database from its own `.backup` copy, so that must not outlive the file either.
        old = [folder / f"{name}{ending}" for name in _FILES for ending in ("", ".backup")]
        aside = [set_aside(path) for path in old if path.exists()]
        for path in unpacked:
            path.replace(folder / path.name)
    return aside


def _refuse_empty_state(connection: sqlite3.Connection, name: str) -> None:
    """An alert log may be empty, since the daemon may only just have made it."""
    if name == database.FILE_NAME and not stored_version(connection):
        raise DamagedError("its state is empty")


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except NewerFormatError as error:
        raise InputError(f"{path} cannot be used, since {error}.") from None
    except (DamagedError, sqlite3.Error) as error:
        raise InputError(f"Cannot copy {path}: {error}.") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, RuntimeError):
        raise InputError(f"{path} is not a backup from volmon backup, or is damaged.") from None
