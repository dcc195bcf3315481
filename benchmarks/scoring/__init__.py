"""The parts of scorecard.py. To look into one run, with benchmarks/ on the path:

from scoring.runs import execute, load, robot_of
run = load("sound/17")  # .settings, .parameters, .inputs, .truth
twin = load("sound/17/copy")  # or harm, frames or pause; .change says how it differs
result = execute(run)  # .rows, .odom, .concerns, .records, .events, .engine
robot = robot_of("sound/17")  # .course, .sources, .description
"""
