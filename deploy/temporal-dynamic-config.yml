# Serves each organization's workflow tasks in turn, so that one's retries hold up no other's.
matching.useNewMatcher:
  - value: true
matching.enableFairness:
  - value: true
# Drains the tasks that were queued before fairness was turned on.
matching.enableMigration:
  - value: true
