"""Which runs a shard, or a whole queue of shards, has taken on."""

from collections.abc import Iterable, Mapping


class Claims:
    """Replications by the key of their case. None claims them all, where their count is only found on the way."""

    def __init__(self, claimed: Mapping[str, Iterable[int] | None] | None = None) -> None:
        self.by_key: dict[str, set[int] | None] = {}
        self.add(claimed or {})

    def add(self, claimed: Mapping[str, Iterable[int] | None]) -> None:
        for key, replications in claimed.items():
            if replications is None:
                self.by_key[key] = None
            elif (known := self.by_key.setdefault(key, set())) is not None:
                known.update(replications)

    def covers(self, key: str, replication: int) -> bool:
        return key in self.by_key and ((claimed := self.by_key[key]) is None or replication in claimed)

    def to_json(self) -> dict[str, list[int] | None]:
        return {key: None if claimed is None else sorted(claimed) for key, claimed in self.by_key.items()}
