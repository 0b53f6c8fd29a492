"""Speed and memory measurements. Run them from a checkout, on a quiet machine: python -m benchmarks.NAME"""
