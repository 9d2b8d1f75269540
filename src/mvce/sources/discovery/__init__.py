"""Which files some paths, globs and URLs stand for."""
