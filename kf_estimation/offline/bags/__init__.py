"""Read any bag as a stream.

rosbags decodes the messages. The containers are walked here, because its readers need the index
that a power loss destroys, and sort by time, which would interleave the laps of a looping clock.
"""

from kf_estimation.offline.bags.bag import Bag, Topic

__all__ = ["Bag", "Topic"]
