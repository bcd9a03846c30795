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
    # At a receiver that should get each lane in order: its lane, and its place in publishing.
    lane: tuple | None = None
    number: int = 0


@dataclass
class Verdict:
    title: str
    expected: int
    lost: int
    unfinished: int
    strays: int
    duplicates: Counter
    resent_after_success: int
    out_of_order: int

    @property
    def kept_promises(self):
        """Holds at any speed."""
        broken = self.lost, self.unfinished, self.strays, self.resent_after_success
        return not (any(broken) or self.out_of_order)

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
            f"{self.out_of_order} out of order, "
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
    disorder = out_of_order(arrivals)
    return Verdict(title, len(expected), lost, unfinished, strays, duplicates, resent, disorder)


def out_of_order(arrivals):
    """How many requests, failed ones too, came after one for a later event of their lane."""
    latest, count = {}, 0
    for arrival in sorted(arrivals, key=lambda arrival: arrival.began):
        if arrival.lane:
            lane = arrival.receiver, arrival.lane
            latest[lane] = max(latest.get(lane, 0), arrival.number)
            count += arrival.number < latest[lane]
    return count


def was_resent_after_success(attempts, acknowledged_at):
    """The attempt on record as the success must have begun after every arrival but the last."""
    successes = (each["started_at"] for each in attempts if each["status_code"] == 200)
    return any(datetime.fromisoformat(began) < acknowledged_at[-2] for began in successes)


def fault_during(arrival, faults):
    sent, recorded = arrival.began - IN_TRANSIT_SECONDS, arrival.ended + RECORDING_SECONDS
    overlapping = (fault for fault in faults if sent <= fault.ended and fault.began <= recorded)
    names = {fault.name for fault in overlapping}
    return next((name for name in CAN_LOSE_AN_OUTCOME if name in names), None)
