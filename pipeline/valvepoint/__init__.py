"""Parameter studies of economic and emission dispatch."""
