"""The commands for a detector. `app` chooses them by --task, or by the kind of the model file."""
