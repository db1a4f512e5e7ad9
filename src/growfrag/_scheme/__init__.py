"""The finite-volume scheme of Wu and Zhou."""
