"""Optional native code, which mypyc makes from the package's own source."""
