"""The tests by which an answer is judged."""
