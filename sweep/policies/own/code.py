"""A user's policy as bytes that travel with a plan and are part of each run's key."""

import base64
import hashlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from kernels.compiler import cache


class Helper(NamedTuple):
    """A file of the user's that a policy loads, from anywhere."""

    module: str  # empty if it is loaded by its path
    name: str  # its path from the policy's folder
    origin: str
    source: bytes


@dataclass(frozen=True)
class Code:
    name: str  # its label by default
    origin: str  # for messages: its file's path, or where else it came from
    digest: str  # empty for the classics, which are part of the package
    function: str = ""
    sources: tuple[tuple[str, bytes], ...] = ()  # its file first, then the files beside it that it names
    pickled: bytes = b""  # for an object
    data: tuple[tuple[str, bytes], ...] = ()
    helpers: tuple[Helper, ...] | None = None  # its other code; None in a plan of 0.1.0, which may load any

    def to_json(self) -> dict[str, Any]:
        def text(content: bytes) -> str:
            return base64.b64encode(content).decode()

        files = {key: [[name, text(content)] for name, content in getattr(self, key)] for key in ("sources", "data")}
        helpers = None if self.helpers is None else [[*names, text(source)] for *names, source in self.helpers]
        return asdict(self) | files | {"pickled": text(self.pickled), "helpers": helpers}

    @classmethod
    def from_json(cls, given: dict[str, Any]) -> Self:
        files = {key: tuple((name, base64.b64decode(text)) for name, text in given[key]) for key in ("sources", "data")}
        fields: dict[str, Any] = given | files | {"pickled": base64.b64decode(given["pickled"])}
        if given.get("helpers") is not None:
            fields["helpers"] = tuple(
                Helper._make([*names, base64.b64decode(text)]) for *names, text in given["helpers"]
            )
        return cls(**fields)

    @property
    def folder(self) -> Path:
        """Where this machine keeps its copy, and its compiled form."""
        return cache.folder() / "policies" / (self.digest or self.name)

    def forget_compiled(self) -> None:
        """Numba freezes in the constants of installed packages, which the digest does not cover."""
        for index in self.folder.rglob("*.nbi") if self.digest else ():
            index.unlink(missing_ok=True)

    @property
    def home(self) -> Path:
        """The copy of the policy's folder, deep enough for helpers from above it to keep their places."""
        depth = max((helper.name.count("../") for helper in self.helpers or ()), default=0)
        return self.folder.joinpath(*["_"] * depth)

    def data_path(self, name: str) -> Path:
        # In its place beside the source if it has one, so that paths from `__file__` work too.
        return self.home / (name if is_inside(name) else Path(digest_of(name.encode())) / Path(name).name)


def is_inside(name: str) -> bool:
    return not Path(name).is_absolute() and ".." not in Path(name).parts


def digest_of(*parts: bytes) -> str:
    digest = hashlib.blake2b(digest_size=16)
    for part in parts:
        digest.update(len(part).to_bytes(8, "little") + part)
    return digest.hexdigest()


def classic(name: str) -> Code:
    return Code(name, name, "", name.replace("-", "_"))
