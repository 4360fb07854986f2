"""Layers of nodes that turn images into beliefs, and their settings. No labels reach them."""
