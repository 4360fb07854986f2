"""Labels in one form whatever their source: which are missing, and which mean the same class."""
