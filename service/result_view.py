"""An ended job's answer as JSON."""

from typing import Any

from service import pictures
from service.schemas import ResultView
from worker.store.job import Job
from worker.store.job_store import JobStore

INLINE_VALUES = 100_000
"""A larger array is given as a link. It is a judgement, and `ResultView.solution` states it."""


def result_view(store: JobStore, job: Job) -> ResultView:
    answer = store.answer(job)
    prefix = store.backend.settings.root_path
    solution: dict[str, Any] = {
        name: array.tolist()
        if array.size <= INLINE_VALUES and array.dtype.kind != "c"
        else {"href": f"{prefix}/v1/jobs/{job.id}/result/{name}.npy", "shape": array.shape}
        for name, array in (answer or {}).items()
        if not name.startswith("_")
    }
    details = answer.meta["details"] if answer is not None else {}  # It may hold no array.
    shown = next((name for name in ("image", "low_rank") if name in solution), None)
    if answer and shown:
        scale = pictures.scale_of(answer, shown)._asdict()
        details = details | {"png_scale": scale, "has_original": "_original" in answer}
    summary = dict(job.summary or {})
    # Earlier releases stored the quality among the details alone.
    summary["quality"] = summary.get("quality") or details.get("quality")
    return ResultView.model_validate(details | summary | {"solution": solution})
