"""riskfuse against other stream processors, and against itself as it grows. Run `python -m benchmarks`."""
