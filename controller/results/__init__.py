"""All that a run leaves: its scores, its folder, its recording and its report."""
