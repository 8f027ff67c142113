"""How schedules use a network: its loadings, congestion and prices."""
