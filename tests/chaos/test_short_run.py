from tests.chaos.run import Plan, fault_run
from tests.chaos.verdict import Arrival, Fault, judge


async def test_nothing_is_lost_under_faults(mode):
    verdict = await fault_run(Plan(deliveries=400, seed=1, mode=mode, rounds=1))
    assert verdict.passed, str(verdict)
    assert verdict.expected == 400


def test_the_verdict_sees_a_loss_and_an_unexplained_duplicate():
    def verdict(*times, faults=()):
        arrivals = [Arrival("evt", 0, at, at, acknowledged=True) for at in times]
        return judge("", ["evt"], 1, arrivals, faults, unfinished=0)

    assert verdict(10).passed
    assert verdict().lost == 1
    assert verdict(10, 40, faults=[Fault("kill_worker", 11, 12)]).passed
    assert not verdict(10, 40, faults=[Fault("kill_temporal", 11, 12)]).passed
    assert not verdict(10, 40, faults=[Fault("kill_worker", 30, 31)]).passed
