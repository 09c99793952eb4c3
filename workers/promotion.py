"""Promotes a job's version: judges it against the version that has the alias, and moves the alias if it passes.

The alias moves only if it still has the version that was judged; if not, the new holder is judged. The alias's history
says whether the job has moved it, so an attempt may be killed at any point and repeated.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from registry import Outage, Registry
from registry.aliases import AliasMoved, Cause, move_of_job
from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.queries.promotion.rule import PromotionRule, Verdict, not_compared
from workers.payload import JobPayload

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Promoter:
    registry: Registry
    rule: PromotionRule
    payload: JobPayload
    version: Json  # the document of the job's version
    check_lease: Callable[[], None]  # stops an attempt that no longer holds its job
    keeps_dying: bool  # the job's workers have died so often that to compare again would only kill another

    def promote(self) -> Json:
        """The job's `promotion`. Safe to repeat after an `Outage`."""
        name, alias, job_id = self.version["name"], self.rule.alias, self.version["job_id"]
        while True:
            moves = self.registry.aliases.history(name, alias)
            if made := move_of_job(moves, job_id):
                return self._report(made.source, Verdict([], made.cause["change"]))
            holder = moves[-1].target if moves else None
            verdict = self._judge(holder)
            if verdict.reasons:
                return self._report(holder, verdict)
            self.check_lease()
            cause = Cause("promotion", self.payload.label.author, job_id, verdict.change)
            with suppress(AliasMoved):
                self.registry.set_alias(name, alias, self.version["version"], cause, expected=holder)
                return self._report(holder, verdict)

    def _judge(self, holder: int | None) -> Verdict:
        if self.keeps_dying:
            return Verdict([not_compared("The job's worker died too often, most likely for lack of memory.")])
        name = self.version["name"]
        try:
            new = self.registry.resolve(f"{name}/{self.version['version']}").model
            old = None if holder is None else self.registry.resolve(f"{name}/{holder}").model
            return self.rule.judge(new, self.version["warnings"], self.payload.data(), old)
        except Outage:
            raise
        except Refusal as refusal:  # such as a version whose files are damaged
            return Verdict([not_compared(refusal.detail)])
        except Exception:  # the version is registered, so the job must not seem to have failed
            log.exception("Promotion crashed", extra={"job_id": self.version["job_id"]})
            return Verdict([not_compared("The comparison failed unexpectedly; the worker's log says how.")])

    def _report(self, holder: int | None, verdict: Verdict) -> Json:
        return {
            "alias": self.rule.alias,
            "promoted": not verdict.reasons,
            "against": None if holder is None else {"name": self.version["name"], "version": holder},
            "change": verdict.change,
            "reasons": verdict.reasons,
        }
