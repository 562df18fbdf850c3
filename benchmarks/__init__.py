"""Speed and memory against peers, and the limits of unfolding. See docs/performance.md."""
