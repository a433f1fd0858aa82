"""Files in, files out: requests, recipes, memory plans, clusters and resuming."""
