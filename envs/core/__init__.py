"""What the environments of all models share."""
