"""Judges a run from the publisher's and the receivers' own logs."""

from collections import Counter
from dataclasses import dataclass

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

    @property
    def passed(self):
        return not (self.lost or self.unfinished or self.strays or self.duplicates[None])

    def __str__(self):
        causes = ", ".join(f"{n} at {name or 'NO FAULT'}" for name, n in self.duplicates.items())
        return (
            f"{'PASS' if self.passed else 'FAIL'} {self.title}: {self.expected} deliveries, "
            f"{self.lost} lost, {self.unfinished} unfinished, {self.strays} never accepted, "
            f"{self.duplicates.total()} duplicates" + (f" ({causes})" if causes else "")
        )


def judge(title, accepted, receivers, arrivals, faults, unfinished):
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
    return Verdict(title, len(expected), lost, unfinished, strays, duplicates)


def fault_during(arrival, faults):
    sent, recorded = arrival.began - IN_TRANSIT_SECONDS, arrival.ended + RECORDING_SECONDS
    overlapping = (fault for fault in faults if sent <= fault.ended and fault.began <= recorded)
    names = {fault.name for fault in overlapping}
    return next((name for name in CAN_LOSE_AN_OUTCOME if name in names), None)
