"""A depot that supplies the kits of several repairers."""
