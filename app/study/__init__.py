"""A study: its model, the registry of stages, the plan and the result store."""
