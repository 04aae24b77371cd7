"""Speed and memory, as ratios to other tools within one run. See docs/method/performance.md."""
