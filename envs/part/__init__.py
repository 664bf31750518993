"""The paper's model: one part at one stock point."""
