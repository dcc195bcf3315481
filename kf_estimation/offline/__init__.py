"""The tools that work on recordings, with no ROS. Private to the package.

A folder imports only those before it: files, bags, evaluation, report, drafting, replay, and then
any one of check, tuning, batch and sample.
"""
