"""Another filter's recorded output, beside the estimate."""
