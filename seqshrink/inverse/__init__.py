"""The rules that keep the inverse current: the exact one, and those of Lancewicki's paper."""
