"""When customers come, and how many parts each takes."""
