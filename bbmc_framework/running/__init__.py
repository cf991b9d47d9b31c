"""Running a method: its tasks, their executors, running moments, stopping and checkpoints."""
