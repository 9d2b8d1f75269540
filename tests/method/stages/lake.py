"""A lake of arrays with content keys, and the stages run over it as the flow runs them."""

from dataclasses import replace
from functools import partial

import numpy as np

from mvce.base.options import Options
from mvce.method.stages.certify import certify
from mvce.method.stages.conclude import conclude
from mvce.method.stages.repair import repair
from mvce.method.stages.score import score
from mvce.method.stages.select import select
from mvce.method.stages.solve import solve
from mvce.scan.dataset import Block, Dataset, tile_rows
from mvce.scan.scanner import Scanner


class Lake(Dataset):
    label = "The lake"

    def __init__(self, files):
        """`files` maps a content key to an array, which is one block."""
        self.arrays = list(files.values())
        self.columns = tuple(f"x{j}" for j in range(self.arrays[0].shape[1]))
        starts = np.cumsum([0, *map(len, self.arrays)]).tolist()
        self.blocks = [
            Block(start, len(X), str(key))
            for start, (key, X) in zip(starts, files.items(), strict=False)
        ]

    def read(self, block, budget, head=None):
        X, step = self.arrays[block][:head], tile_rows(len(self.columns))
        return (X[at : at + step].T for at in range(0, len(X), step))


def refresh(files, earlier=None, persistent=True, **settings):
    """The result, the state for the next refresh, and the score stage's output."""
    options, lake = Options(**settings), Lake(files)
    scanner = Scanner(lake, options.memory)
    scores = score(scanner, options, earlier, persistent=persistent)
    sample = select(scanner, scores.state, options)
    proof = repair(
        scores.state,
        sample,
        options,
        lambda rows, start, tol: solve(rows, replace(options, tol=tol), start),
        partial(certify, scanner, options=options),
    )
    work = {"rows_read": scanner.rows_read, "rounds": proof.rounds, "seconds": {}, "cached": []}
    return conclude(lake, sample, proof, options, work), proof.state, scores
