"""From a user's agent to episodes that can be priced. Start reading at `preparing.py`."""
