"""Jobs on Ray: the session, the tasks in flight, and the nodes."""
