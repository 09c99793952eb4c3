"""The training queue: submit, run, retry and cancel; the RQ worker."""

from workers.queue import JobQueue
from workers.store import ENDED, JobStatus

__all__ = ["ENDED", "JobQueue", "JobStatus"]
