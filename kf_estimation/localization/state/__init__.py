"""What is believed. Each part of a hypothesis is changed by its own methods, and by nothing else.

What a part holds is replaced and never changed in place. So a copy is cheap, and going back to an
earlier copy undoes a message completely.
"""

NEVER_NS = -(2**62)
FOREVER_NS = 2**62
