"""Deterministic code that recorded histories replay. See docs/compatibility.md before a change."""

from workflows.definitions.delivery import DeliveryWorkflow
from workflows.definitions.maintenance import DailySummaryWorkflow, RecoveryWorkflow, SweepWorkflow

WORKFLOWS = (DeliveryWorkflow, RecoveryWorkflow, SweepWorkflow, DailySummaryWorkflow)
