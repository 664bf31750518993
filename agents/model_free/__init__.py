"""General algorithms for the model-free track. They read observations, rewards and spaces, and nothing else."""
