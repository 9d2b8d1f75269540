"""The choice of outliers to leave out. It is a heuristic; the proof for the other rows is not."""
