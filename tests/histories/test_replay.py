import pytest
from temporalio import workflow
from temporalio.client import WorkflowHistory
from temporalio.worker import Replayer, UnsandboxedWorkflowRunner

from tests.histories.record import FOLDER, SCENARIOS
from workflows.definitions import WORKFLOWS
from workflows.runner import sandbox


async def replay(name, workflows, runner):
    history = WorkflowHistory.from_json(name, (FOLDER / f"{name}.json").read_text())
    # Debug mode turns off the 2 s deadlock detector, which a busy machine can trip.
    replayer = Replayer(workflows=workflows, workflow_runner=runner, debug_mode=True)
    return await replayer.replay_workflow(history)


@pytest.mark.parametrize("name", sorted({*SCENARIOS, *(f.stem for f in FOLDER.glob("*.json"))}))
async def test_a_recorded_history_replays(name):
    result = await replay(name, WORKFLOWS, sandbox(WORKFLOWS))
    assert result.replay_failure is None


@workflow.defn(name="Delivery")
class ChangedDelivery:
    @workflow.run
    async def run(self, delivery_id: str):
        await workflow.sleep(1)


async def test_an_incompatible_change_is_caught():
    with pytest.raises(workflow.NondeterminismError):
        await replay("retries", [ChangedDelivery], UnsandboxedWorkflowRunner())
