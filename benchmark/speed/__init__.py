"""What `finalphase speed` measures, each beside a peer that is timed in the same run."""
