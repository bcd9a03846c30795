import argparse
import gc
import sys

import uvloop

from tests.chaos.run import Plan, fault_run

parser = argparse.ArgumentParser(prog="make chaos ARGS=...")
parser.add_argument("--deliveries", type=int, default=5000)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--mode", choices=["workflow", "direct"], help="default: both, in turn")
parser.add_argument("--failure-rate", type=float, default=0.2, help="of attempts")
parser.add_argument("--batch", type=int, default=1, help="events in each request")
parser.add_argument("--no-faults", action="store_true")
parser.add_argument("--no-recovery", action="store_true", help="to see that the run can fail")
parser.add_argument("--no-order", action="store_true", help="to see that its check can fail")
options = parser.parse_args()

# A full collection of a large run's logs would stall the receivers past their timeout.
gc.set_threshold(700, 10, sys.maxsize >> 32)

passed = True
for mode in [options.mode] if options.mode else ["workflow", "direct"]:
    plan = Plan(
        options.deliveries,
        options.seed,
        mode,
        rounds=0 if options.no_faults else 2,
        recovery=not options.no_recovery,
        ordered=not options.no_order,
        failure_rate=options.failure_rate,
        batch=options.batch,
    )
    verdict = uvloop.run(fault_run(plan))
    print(verdict, flush=True)
    passed &= verdict.passed
sys.exit(not passed)
