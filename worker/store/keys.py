"""Every Redis key and Celery name. The scripts in `jobs.lua` get theirs from here too."""

JOB = "aradmm:job:"
"""+ id: a hash, the job's record."""
TRACE = "aradmm:trace:"
"""+ id: runs of trace rows, scored by their last iteration."""
FOLLOWERS = "aradmm:followers:"
"""+ id: the jobs that wait for this one."""
OWNED = "aradmm:jobs:"
"""+ owner, or + owner:state: job ids, scored by their serial number."""
READY = "aradmm:ready"
"""Queued jobs that may start, scored by their serial number."""
LEASES = "aradmm:leases"
"""Running jobs, scored by when their lease ends."""
ENDED = "aradmm:ended"
"""Ended jobs, scored by when they ended."""
COUNTS = "aradmm:counts"
"""Jobs in each state, and running totals."""
TRASH = "aradmm:trash"
"""Paths in the data folder, scored by when to delete them."""
CHANGES = "aradmm:changes"
"""A channel that carries the id of each job that changes."""
ENDING = "ending:"
"""+ id: on that channel, a job has ended or is gone."""

RECORD = "aradmm:{kind}:{id}"
"""A dataset's or a study's record."""
INDEX = "aradmm:index:{kind}:{owner}"
"""Their ids, scored by when they were made. The owner `all` has everyone's."""
OPEN_STUDIES = "aradmm:open-studies"
WORKERS = "aradmm:workers"
SWEEP_LOCK = "aradmm:sweeping"
REPLIES = "aradmm:replies:"
"""+ a coordinator's token: what the hosts of its blocks have answered."""

SUBMIT_TASK, SUBMIT_QUEUE = "aradmm.submit", "celery"
RUN_TASK, RUN_QUEUE = "aradmm.run", "aradmm.jobs"
BLOCK_TASK, BLOCK_QUEUE = "aradmm.block", "aradmm.blocks."
BINDING = "_kombu.binding."
"""+ a queue: what Celery keeps about it."""

FOR_SCRIPTS = {
    "JOB": JOB,
    "TRACE": TRACE,
    "FOLLOWERS": FOLLOWERS,
    "OWNED": OWNED,
    "READY": READY,
    "LEASES": LEASES,
    "ENDED": ENDED,
    "COUNTS": COUNTS,
    "TRASH": TRASH,
    "CHANGES": CHANGES,
    "ENDING": ENDING,
    "RUN_QUEUE": RUN_QUEUE,
}
