"""What the `environment` section says: the things that vary from step to step, and how."""
