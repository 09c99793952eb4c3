"""The queue of training jobs, and the workers that run them.

The API calls `queue.JobQueue`, which checks `capacity` and writes a job's record and `payload` to the `store` in Redis.
A `worker` claims the job and forks a process that runs the `task`. `server` connects to Redis and checks it.
"""

from workers.queue import JobQueue
from workers.store import ENDED, JobStatus

__all__ = ["ENDED", "JobQueue", "JobStatus"]
