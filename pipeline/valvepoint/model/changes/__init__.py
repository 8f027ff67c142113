"""One system from another: under a scenario, over a window, or with drawn outages."""
