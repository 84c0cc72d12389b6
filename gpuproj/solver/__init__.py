"""From a problem and a method to a result: planning sweeps, stopping, and saying what happened."""
