"""The commands for a detector. They are chosen by --task, or by the kind of the model file."""
