import pytest
from temporalio import workflow
from temporalio.client import WorkflowHistory
from temporalio.worker import Replayer, UnsandboxedWorkflowRunner

from tests.histories.record import FOLDER, SCENARIOS
from workflows.definitions import WORKFLOWS
from workflows.runner import sandbox


def history(name):
    return WorkflowHistory.from_json(name, (FOLDER / f"{name}.json").read_text())


@pytest.mark.parametrize("name", sorted({*SCENARIOS, *(f.stem for f in FOLDER.glob("*.json"))}))
async def test_a_recorded_history_replays(name):
    replayer = Replayer(workflows=WORKFLOWS, workflow_runner=sandbox(WORKFLOWS))
    result = await replayer.replay_workflow(history(name))
    assert result.replay_failure is None


@workflow.defn(name="Delivery")
class ChangedDelivery:
    @workflow.run
    async def run(self, delivery_id: str):
        await workflow.sleep(1)


async def test_an_incompatible_change_is_caught():
    replayer = Replayer(workflows=[ChangedDelivery], workflow_runner=UnsandboxedWorkflowRunner())
    with pytest.raises(workflow.NondeterminismError):
        await replayer.replay_workflow(history("retries"))
