"""A dataset with one more block after its own, of rows that are in memory."""

from collections.abc import Iterator

from mvce.base.arrays import Floats
from mvce.scan.dataset import Block, Dataset, Wrapper, tile_rows


class Appended(Wrapper):
    """`key` is that of the added block."""

    def __init__(self, whole: Dataset, values: Floats, key: str = "") -> None:
        super().__init__(whole)
        self._values = values
        self.blocks = [*whole.blocks, Block(whole.rows, len(values), key)]

    def source_block(self, block: int) -> int | None:
        return None if self.alters(block) else block

    def alters(self, block: int) -> bool:
        return block == len(self.blocks) - 1

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        if not self.alters(block):
            return self.whole.read(block, budget, head)
        values, step = self._values[:head], tile_rows(len(self.columns))
        return (values[at : at + step].T for at in range(0, len(values), step))
