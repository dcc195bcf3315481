"""Classic filtering problems, to read and to copy. Each `main(out)` prints figures and plots."""
