"""The processes that run jobs: Celery workers, slots and solvers."""
