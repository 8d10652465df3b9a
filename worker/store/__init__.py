"""Redis and the data folder: every key, record and file that outlives a process."""
