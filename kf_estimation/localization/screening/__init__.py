"""Is each stream what it claims to be? It is tested alone, and then against the others.

Screening sees raw messages, before any sensor reads them, and never the estimate. It passes a
message on as it is, corrected, or without a part that is set aside.
"""
