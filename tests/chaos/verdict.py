"""Judges a run from the publisher's and the receivers' own logs."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime

# From a receiver's answer until its outcome is committed, on a loaded machine.
RECORDING_SECONDS = 3
IN_TRANSIT_SECONDS = 0.5
# Losing the API or Temporal excuses no duplicate.
CAN_LOSE_AN_OUTCOME = ("kill_worker", "crash_postgres")


@dataclass
class Fault:
    name: str
    began: float
    ended: float


@dataclass
class Arrival:
    event_id: str
    receiver: int
    began: float
    ended: float
    acknowledged: bool


@dataclass
class Verdict:
    title: str
    expected: int
    lost: int
    unfinished: int
    strays: int
    duplicates: Counter
    resent_after_success: int

    @property
    def kept_promises(self):
        """Holds at any speed."""
        return not (self.lost or self.unfinished or self.strays or self.resent_after_success)

    @property
    def passed(self):
        """Tracing a duplicate to its fault goes by the clock, so it needs a quiet machine."""
        return self.kept_promises and not self.duplicates[None]

    def __str__(self):
        causes = ", ".join(f"{n} at {name or 'NO FAULT'}" for name, n in self.duplicates.items())
        return (
            f"{'PASS' if self.passed else 'FAIL'} {self.title}: {self.expected} deliveries, "
            f"{self.lost} lost, {self.unfinished} unfinished, {self.strays} never accepted, "
            f"{self.resent_after_success} resent after a recorded success, "
            f"{self.duplicates.total()} duplicates" + (f" ({causes})" if causes else "")
        )


def judge(title, accepted, receivers, arrivals, faults, unfinished, resent):
    """A duplicate is any arrival after one that was acknowledged."""
    expected = {(event_id, receiver) for event_id in accepted for receiver in range(receivers)}
    acknowledged, duplicates = {}, Counter()
    for arrival in sorted(arrivals, key=lambda arrival: arrival.began):
        key = (arrival.event_id, arrival.receiver)
        if key in acknowledged:
            duplicates[fault_during(acknowledged[key], faults)] += 1
        if arrival.acknowledged:
            acknowledged[key] = arrival
    lost = len(expected - acknowledged.keys())
    strays = len({(arrival.event_id, arrival.receiver) for arrival in arrivals} - expected)
    return Verdict(title, len(expected), lost, unfinished, strays, duplicates, resent)


def was_resent_after_success(attempts, acknowledged_at):
    """The attempt on record as the success must have begun after every arrival but the last."""
    successes = (each["started_at"] for each in attempts if each["status_code"] == 200)
    return any(datetime.fromisoformat(began) < acknowledged_at[-2] for began in successes)


def fault_during(arrival, faults):
    sent, recorded = arrival.began - IN_TRANSIT_SECONDS, arrival.ended + RECORDING_SECONDS
    overlapping = (fault for fault in faults if sent <= fault.ended and fault.began <= recorded)
    names = {fault.name for fault in overlapping}
    return next((name for name in CAN_LOSE_AN_OUTCOME if name in names), None)
