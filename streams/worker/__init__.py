"""The worker process, which reads the input topics and commits each partition's decisions."""
