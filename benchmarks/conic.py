"""CBLIB and SDPLIB beside Clarabel and SCS, on one thread in 5 s each."""

import csv
import os
import sys
import tempfile
import time
from pathlib import Path

import clarabel
import numpy as np
import scs
from scipy import sparse

from benchmarks.report import publish
from solvers import solve
from solvers.linalg import kernels
from solvers.linalg.threads import set_threads
from worker.datasets.matrices import cone_fields
from worker.datasets.readers.formats import read_file
from worker.datasets.readers.reading import Hints
from worker.datasets.stored import Dataset
from worker.settings import Settings

LIMIT = 5.0
ORDER = ["zero", "nonnegative", "second_order_cone", "psd_cone", "exponential_cone", "power_cone"]


def programs(folder):
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        with tempfile.TemporaryDirectory() as scratch:
            upload, stored = Path(scratch) / "upload", Path(scratch) / "stored"
            upload.write_bytes((folder / row["file"]).read_bytes())
            read_file(upload, stored, Hints(), Settings())
            yield row, cone_fields(Dataset(stored, "stored"))


def ours(q, terms):
    problem = {"type": "composite", "q": q, "terms": [dict(term) for term in terms]}
    result = solve(problem, time_limit=LIMIT, max_iterations=10**9)
    return result.status, result.objective


def stacked(terms):
    A = sparse.vstack([term.A for term in terms], format="csr")
    return -A, -np.concatenate([term.b for term in terms])


def with_clarabel(q, terms):
    cones = []
    for term in terms:
        cones += {
            "zero": lambda t: [clarabel.ZeroConeT(len(t.b))],
            "nonnegative": lambda t: [clarabel.NonnegativeConeT(len(t.b))],
            "second_order_cone": lambda t: map(clarabel.SecondOrderConeT, t.sizes),
            "psd_cone": lambda t: map(clarabel.PSDTriangleConeT, t.sizes),
            "exponential_cone": lambda t: [clarabel.ExponentialConeT()] * (len(t.b) // 3),
            "power_cone": lambda t: map(clarabel.PowerConeT, t.exponents),
        }[term.function](term)
    if max((max(t.sizes) for t in terms if t.function == "psd_cone"), default=0) > 110:
        return "time_limit", None  # it needs minutes and gigabytes before it reads its clock
    settings, (A, b) = clarabel.DefaultSettings(), stacked(terms)
    settings.verbose, settings.time_limit, settings.max_threads = False, LIMIT, 1
    P = sparse.csc_matrix((len(q), len(q)))
    found = clarabel.DefaultSolver(P, q, sparse.csc_matrix(A), b, cones, settings).solve()
    statuses = {
        "Solved": "converged",
        "PrimalInfeasible": "infeasible",
        "DualInfeasible": "unbounded",
    }
    return statuses.get(str(found.status).removeprefix("Almost")), found.obj_val


def with_scs(q, terms):
    terms = sorted(terms, key=lambda term: ORDER.index(term.function))
    (A, b), cone, order, start = stacked(terms), {}, [], 0
    for term in terms:
        count, places = len(term.b), np.arange(len(term.b))
        if term.function == "psd_cone":  # it packs by rows what we pack by columns
            ends = np.cumsum([0] + [k * (k + 1) // 2 for k in term.sizes])
            pairs = map(np.triu_indices, term.sizes)
            places = np.concatenate(
                [end + j * (j + 1) // 2 + i for end, (i, j) in zip(ends, pairs, strict=False)]
            )
        key = ["z", "l", "q", "s", "ep", "p"][ORDER.index(term.function)]
        cone[key] = term.sizes or term.exponents or (count // 3 if key == "ep" else count)
        order, start = [*order, *(start + places)], start + count
    data = {"A": sparse.csc_matrix(A[order]), "b": b[order], "c": q}
    info = scs.solve(
        data,
        cone,
        eps_abs=1e-6,
        eps_rel=1e-6,
        time_limit_secs=LIMIT,
        max_iters=10**9,
        verbose=False,
    )["info"]
    return {"solved": "converged"}.get(info["status"], info["status"]), info["pobj"]


def main():
    set_threads(1)
    kernels.compile_all()
    peers = {} if "--alone" in sys.argv else {"Clarabel": with_clarabel, "SCS": with_scs}
    solvers, table = {"aradmm": ours} | peers, []
    for name in ("cblib", "sdplib"):
        solved, missed, false, count = dict.fromkeys(solvers, 0), [], 0, 0
        for row, fields in programs(Path(os.environ["ARADMM_TEST_DATA"]) / name):
            count, sense = count + 1, -1 if fields.get("maximise") else 1
            for label, solver in solvers.items():
                began = time.perf_counter()
                status, value = solver(sense * np.array(fields["q"]), fields["terms"])
                seconds, right = time.perf_counter() - began, status == row["status"]
                if right and status == "converged":
                    value, optimum = sense * value + fields["constant"], float(row["optimum"])
                    right = abs(value - optimum) <= 1e-4 * (1 + abs(optimum))
                solved[label] += right and seconds <= LIMIT
                print(
                    row["file"], label, status, value, row["optimum"], f"{seconds:.2f}", flush=True
                )
                if solver is ours and not (right and seconds <= LIMIT):
                    missed.append(row["file"].partition(".")[0])
                    false += not right and status in ("converged", "infeasible", "unbounded")
        table.append([name, count, *solved.values(), false, ", ".join(missed)])
    publish("conic", ["Set", "Programs", *solvers, "Our false statuses", "Our misses"], table)


if __name__ == "__main__":
    main()
