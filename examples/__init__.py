"""Short programs on real data that needs no network. Run one as `python -m examples.NAME`."""
