"""Jobs: their records in Redis, their files on disk, and the Celery workers that run them."""
