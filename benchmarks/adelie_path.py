"""Serve adelie's lasso paths from its own environment, as it needs NumPy 1.

The problem is in a folder. Each line of input is a tolerance, and is answered by a line of JSON.
"""

import json
import sys
from pathlib import Path

import adelie
import numpy as np
from scipy import sparse

folder, threads, kind = Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
y, path, groups = (np.load(folder / f"{name}.npy") for name in ("y", "path", "groups"))
if (folder / "X.npz").exists():
    X = sparse.csc_matrix(sparse.load_npz(folder / "X.npz"))
else:
    X = np.asfortranarray(np.load(folder / "X.npy"))
wrap = adelie.matrix.sparse if sparse.issparse(X) else adelie.matrix.dense
_, starts, sizes = np.unique(groups, return_index=True, return_counts=True)
if kind == "logistic_regression":
    family, y = adelie.glm.binomial, (y > 0).astype(float)
else:
    family = adelie.glm.gaussian if y.ndim == 1 else adelie.glm.multigaussian

for line in sys.stdin:
    state = adelie.grpnet(
        wrap(X, n_threads=threads),
        family(y),
        groups=starts,
        penalty=np.sqrt(sizes),
        lmda_path=path / y.size,
        tol=float(line),
        irls_tol=float(line),
        n_threads=threads,
        early_exit=False,
        progress_bar=False,
    )
    last, intercept = state.betas[-1], state.intercepts[-1].tolist()
    print(json.dumps([last.indices.tolist(), last.data.tolist(), intercept]), flush=True)
