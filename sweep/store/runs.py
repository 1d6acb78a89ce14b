"""The run store: every run ever computed into an output folder, by key.

Writers never share a file and need no lock, so it is safe on a network file system and for several commands at
once. Merging writes the merged segment before it removes the small ones, so a crash can only leave duplicates.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence, Set
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np

from sweep.store.layouts import joined
from sweep.store.rows import FAILURE, Failure, Rows, make_rows
from sweep.store.segments import DamagedSegment, NewerSegment, Stamped, read_segment, write_segment
from sweep.support.errors import InputError, StorageError
from sweep.support.files import remove_abandoned, writable_folder

_SEGMENTS = "[0-9a-f]" * 32 + ".npz"  # any other file in the folder is not ours
_SMALL_BYTES = 4_000_000
_MERGED_BYTES = 8_000_000  # merging takes about ten times this in memory
_MOST_OWN_SEGMENTS = 64


class Store:
    def __init__(self, out: Path | None, warn: Callable[[str], None]) -> None:
        """Without a folder it lives in memory only."""
        self.folder, self._warn = out and out / "store", warn
        self._blocks = defaultdict[str, dict[str, list[Stamped]]](dict)  # by part and key
        self._own: list[Path] = []

    def prepare(self) -> None:
        if self.folder:
            writable_folder(self.folder.parent)
            writable_folder(self.folder)

    def keys(self) -> set[str]:
        """Of all that its files hold."""
        paths = self.folder.glob(_SEGMENTS) if self.folder else ()
        return {rows.key for path in paths for rows, _ in self._read(path, None) or ()}

    def load(self, keys: Set[str]) -> None:
        seen: set[Path] = set()
        # Another command may merge segments meanwhile, so look again until nothing is new.
        while keys and self.folder and (paths := set(self.folder.glob(_SEGMENTS)) - seen):
            seen |= paths
            for path in sorted(paths):
                self._remember(self._read(path, keys) or [])

    def _read(self, path: Path, keys: Set[str] | None) -> list[Stamped] | None:
        try:
            return read_segment(path, keys)
        except FileNotFoundError:
            pass
        except NewerSegment:
            self._warn(f"{path} comes from a newer release, and is left alone")
        except DamagedSegment:
            self._warn(f"{path} is damaged; it is set aside, and its runs count as missing")
            with suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
        except OSError as error:
            raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
        return None

    def _remember(self, blocks: Iterable[Stamped]) -> None:
        for block in blocks:
            self._blocks[block[0].part].setdefault(block[0].key, []).append(block)

    def get(self, key: str, part: str) -> np.ndarray | None:
        """The newest row of each replication, in their order."""
        blocks = self._blocks[part].get(key)
        if not blocks:
            return None
        rows = blocks[0][0].array
        if len(blocks) > 1 or (len(rows) > 1 and (np.diff(rows["replication"]) <= 0).any()):
            blocks[:] = [_newest(blocks)]
        return blocks[0][0].array

    def lacks(self, key: str, part: str, count: int) -> Iterable[int]:
        """Those of the first `count` replications that are not stored."""
        rows = self.get(key, part)
        return range(count) if rows is None else set(range(count)).difference(rows["replication"].tolist())

    def find(self, key: str, part: str, replications: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Which of these replications are stored, and their rows."""
        rows = self.get(key, part)
        if rows is None:
            return np.zeros(len(replications), bool), None
        found, places = _search(rows["replication"], replications)
        return found, rows[places]

    def find_all(
        self, keys: Sequence[str], part: str, replications: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Like `find`, with `replications` as [key, any]. It is far quicker than one call for each key."""
        count = int(replications.max()) + 1
        held = {number: rows[:count] for number, key in enumerate(keys) if (rows := self.get(key, part)) is not None}
        if not held:
            return np.zeros(replications.shape, bool), None
        rows = joined(list(held.values()))
        owners = np.repeat(list(held), [len(each) for each in held.values()])
        # Each key gets a stretch of numbers, of which the last takes the replications that nobody asks for.
        stored = owners * (count + 1) + np.minimum(rows["replication"], count)
        found, places = _search(stored, np.arange(len(keys))[:, None] * (count + 1) + replications)
        return found, rows[places]

    def add(self, outcomes: Iterable[Rows | Failure]) -> None:
        stamps, blocks = cache(partial(np.full, fill_value=time.time_ns())), []
        for rows in outcomes:
            if isinstance(rows, Failure):
                cause = np.array([rows.cause.encode(errors="replace")], "S600")
                rows = make_rows(rows.key, FAILURE, (rows.replication,), {"cause": cause})
            # An unpickled array keeps several objects alive, which take as much memory as a small run.
            blocks.append((Rows(rows.key, rows.part, rows.array.copy()), stamps(len(rows.array))))
        if self.folder and blocks:
            self._own.append(write_segment(self.folder, blocks))
        self._remember(blocks)
        if len(self._own) >= _MOST_OWN_SEGMENTS:
            self.merge_own()

    def merge_own(self) -> None:
        self._own = self._merge(self._own)

    def tidy(self) -> None:
        """Merge all small segments, and remove what a killed writer left behind."""
        if self.folder:
            self._own = self._merge(list(self.folder.glob(_SEGMENTS)))
            out = self.folder.parent
            for folder in (out, self.folder, out / "plans", *out.glob("jobs/*/")):
                remove_abandoned(folder)

    def _merge(self, paths: list[Path]) -> list[Path]:
        """Gives the small segments that are left."""
        groups, size = [list[Path]()], 0
        for path in paths:
            with suppress(FileNotFoundError):
                if (length := path.stat().st_size) < _SMALL_BYTES:
                    if (size := size + length) > _MERGED_BYTES:
                        groups.append([])
                        size = length
                    groups[-1].append(path)
        with suppress(StorageError, OSError):  # the small ones serve as well
            for group in groups:
                groups[-1] = self._merge_group(group) if len(group) > 1 else group
        return groups[-1]

    def _merge_group(self, paths: list[Path]) -> list[Path]:
        by_key: dict[tuple[str, str], list[Stamped]] = {}
        contents = {path: blocks for path in paths if (blocks := self._read(path, None))}
        for blocks in contents.values():
            for block in blocks:
                by_key.setdefault(block[0][:2], []).append(block)
        if not by_key:
            return []
        merged = write_segment(paths[0].parent, (b[0] if len(b) == 1 else _newest(b) for b in by_key.values()))
        for path in set(contents) - {merged}:
            path.unlink(missing_ok=True)
        return [merged]


def _search(rising: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each is there, and the places of those that are."""
    places = np.minimum(rising.searchsorted(wanted), len(rising) - 1)
    found = rising[places] == wanted
    return found, places[found]


def _newest(blocks: list[Stamped]) -> Stamped:
    rows = joined([block[0].array for block in blocks])
    written = np.concatenate([block[1] for block in blocks])
    order = np.lexsort((-written, rows["replication"]))
    keep = order[np.append(True, np.diff(rows["replication"][order]) != 0)]
    return blocks[0][0]._replace(array=rows[keep]), written[keep]
