"""Serve adelie's lasso paths from its own environment, as it needs NumPy 1.

The problem is in a folder. Each line of input is a tolerance, and is answered by a line of JSON.
"""

import json
import sys
from pathlib import Path

import adelie
import numpy as np
from scipy import sparse

folder = Path(sys.argv[1])
y, path = (np.load(folder / f"{name}.npy") for name in ("y", "path"))
if (folder / "X.npz").exists():
    X = sparse.csc_matrix(sparse.load_npz(folder / "X.npz"))
else:
    X = np.asfortranarray(np.load(folder / "X.npy"))
threads = int(sys.argv[2])
wrap = adelie.matrix.sparse if sparse.issparse(X) else adelie.matrix.dense

for line in sys.stdin:
    state = adelie.grpnet(
        wrap(X, n_threads=threads),
        adelie.glm.gaussian(y),
        lmda_path=path / len(y),
        tol=float(line),
        n_threads=threads,
        early_exit=False,
        progress_bar=False,
    )
    last = state.betas[-1]
    print(json.dumps([last.indices.tolist(), last.data.tolist(), state.intercepts[-1]]), flush=True)
