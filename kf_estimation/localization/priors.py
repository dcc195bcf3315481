"""Every tuned number of the estimator, with its unit and its reason.

The ways of going wrong, and their odds, are the table in `supervisor/modes.py`. The tests of
streams have `screening/thresholds.py`. What users may change is declared with the settings.
"""

from __future__ import annotations

# Prediction

LONGEST_STEP_S = 0.25  # the motion is linearised anew this often
LONGEST_COAST_S = 30.0  # a longer silence only widens the position
STOPPING_S = 1.0  # a robot whose wheels fall silent has usually stopped by then
PARKING_S = 0.3  # the same of one that showed no motion
SWITCHED_OFF_S = 2.5  # a robot at rest that is silent for longer has stayed put
GAP_MEMORY_S = 2.0  # in which a long gap between messages is forgotten
STILL_NIS = 6.0  # of a velocity that only positions reveal: less may be their noise
PARKED_MPS = 0.1  # or rad/s: the most that such a robot may have read
MOST_PARKED_SIGMA = 0.3  # m/s or rad/s, of the estimate's own uncertainty, on top of that
ROLLING_MPS = 0.2  # or rad/s: wheels that last read as much had not parked
UNMEASURED_ACCELERATION_M2PS4 = 1.0  # once its sensor is silent
TILT_WALK = 0.02  # rad/sqrt(s): a tilt that no sensor follows, as on gentle ground
# Of angular_acceleration_noise: between a gyro's samples a rate is almost linear.
BETWEEN_SAMPLES_SHARE = 0.005
# The same for a rate that nothing measures, or the heading is lost between fixes.
GENTLE_TURN_SHARE = 0.1
# Of the linear fit's variance: sigma points that add more extrapolate.
UNSCENTED_SCATTER_SHARE = 0.1
ACCELERATING_S = 0.25  # the output trusts an acceleration to last no longer
CLOCK_ERROR_S = 0.04  # of a time offset, which two computers' clocks explain
LATENCY_STEP_S = 0.01  # to which a latency is rounded down, so that its jitter changes nothing
OLDEST_OUTPUT_S = 300.0  # after which its covariance stops growing

# Wheels, and other sources of a twist

STILL_NOISE = 5e-4  # m/sqrt(s) and rad/sqrt(s), of wheels at a standstill
SCRUB_M_PER_RAD = 0.1  # turning on the spot scrubs wheels as if they drove this far
FIRST_INTERVAL_S = 0.1  # what a first twist is taken to be the mean of
SLOWEST_ENCODER_S = 0.15  # between the messages of wheels, which come at 10 Hz or more
LONGEST_ARC_NS = 1_500_000_000  # for which a twist is about constant
GUESSED_BEND_SHARE = 0.5  # of how far the path in a gap is from an arc, as its speed was a guess
LONGEST_FIRST_PERIOD_S = 0.5  # a longer first interval may be a gap
MISSED_PERIODS = 3.5  # so many of its usual periods without a message, and a source is silent
UNKNOWN_PERIOD_S = 1.0  # of a source that has sent one message
LEAST_DRIFT_SHARE = 0.1  # of the wheels' default noise: a camera may drift far less
LEAST_DRIFT = 5e-3  # m/sqrt(s) and rad/sqrt(s): but it drifts at rest too
ALIGNED_COSINE = 0.99  # of half the turn of a mount whose axes count as base_link's
MOST_SIDEWAYS_MPS = 5.0  # a field that is not fused and holds more is junk
# A scale that was tied to less would be fitted to the noise that a gyro reveals.
NOISY_TURN_RADPS = 0.05
WHEEL_SCALE_WALK = 5e-4  # 1/sqrt(s), as load and ground change
SKID_FACTOR = 6.0  # widens the prior of the turn's scale where a gyro can tell it
RADIUS_FACTOR = 2.0  # and that of the speed's, beside a camera or a log, which errs less
DOPPLER_SIGMA_MPS = 0.1  # of a receiver's velocity that states none
CLIMBING_MPS = 0.2  # no wheels report such a vertical speed
TRAVELLING_MPS = 0.05  # a pose that stays put beside this speed is not filled in
# Of a speed, a turn rate and an acceleration, before the first reading.
UNKNOWN_MOTION_VARIANCES: tuple[float, ...] = (100.0, 100.0, 1e4)
GENTLE_TURN_RAD2PS2 = 0.25  # of a rate that only poses reveal
# m/s, rad/s and m/s^2 from one message to the next. A gate set by the process noise would reject
# every sharp manoeuvre, and lose the distance driven during it.
SPIKES: tuple[float, ...] = (1.0, 1.5, 25.0)
SPIKE_DOUBLING_S = 0.04  # as much again is allowed for each such time between them
FELT_S = 0.02  # but for no more than this time, beside an accelerometer
SPIKE_NIS = 25.0  # the gate of such a change
LEAST_SPIKE_MPS = 0.1  # a log or a camera has a spike once it is this far beyond that gate
ABSURD_SPIKE = 4.0  # times those: such a jump must last until a robot could have made it
ABSURD_SPIKE_S = 0.1  # for each of those, which is about 1 g
LONGEST_SPIKE = 2  # messages: a jump that stays for longer is real
STAMP_JITTER_SHARE = 1.5  # of the speed, which jitter adds to a difference of poses
USUAL_MPS2 = 1.0  # wheels that change speed faster may spin
SPEED_STEP_SIGMAS = 6.0  # of their scatter, on top of that
USUAL_RADPS2 = 1.0  # how a turn changes after a gyro's last sample
YAW_SLIP_WINDOW_S = 0.5  # over which wheels are compared with a gyro
YAW_SLIP_NIS = 9.0  # beyond which they give way to it
STEADY_TURN_RADPS2 = 0.1  # at which a usual lag between the two is as large as a bias
SKID_CHANGE = 0.3  # the most by which their turn's scale is then doubted
SKID_CHANGE_S = 3.0  # in this time, which a short slip does not last
LEAST_TWIST_GAIN = 0.4  # bounds the lag of the published twist
UNSELECTED_VARIANCE = 1e-4  # m^2/s^2 and rad^2/s^2, of an axis that is only watched

# IMUs and compasses

IMU_HOLD_S = 0.5  # an IMU's last sample serves for at least so long
GYRO_HOLD_S = 0.15  # or its rates for so long, beside wheels that tell the turn
RESTART_NS = 2_000_000_000  # one that was silent for longer may have restarted, with a new bias
GYRO_BIAS_WALK = 1e-4  # rad/s/sqrt(s), of a cheap MEMS part
ACCELERATION_BIAS_WALK = 2e-3  # m/s^2/sqrt(s), likewise
STEEPEST_FLOOR_RAD = 0.5  # an orientation that claims more was left unset
IMU_JUMP_RADPS = 1.5  # a sample that changes more may be a glitch, and is judged alone
IMU_JUMP_MPS2 = 25.0  # likewise
IMU_JUMP_SIGMAS = 5.0  # unless recent changes were within this factor of it
IMU_CHANGE_GAIN = 0.1  # for each sample, of the mean of those
BUNDLE_S = 0.048  # for which a fast IMU's samples are integrated together, beside odometry
STRAPDOWN_BUNDLE_S = 0.018  # where it alone carries the velocity, and longer ones cost accuracy
WHEEL_JUMP = 0.25  # m/s and rad/s: a twist that changes more ends its bundle, and is judged alone
WIDEST_BUNDLE_RAD = 0.05  # turns do not commute, so only small ones are summed
LONGEST_BUNDLE_S = 0.5  # over which samples are taken to change linearly
GRAVITY_SHARE = 0.2  # of readings over half a g: a vehicle alone never gives so many
DOUBTFUL_TILT_RAD = 0.05  # by which an orientation errs in a manoeuvre, or its mount does
DEVIATION_LENGTH_M = 20.0  # over which a compass's local error changes
HARMONIC_SHARE = 0.4  # of that error, for each term of hard and soft iron
COMPASS_NOISE_SIGMAS = 3.0  # how far its noise reaches
COMPASS_NOISE_RAD = 0.15  # or this far, since it may be understated
COARSEST_COMPASS_RAD = 0.1  # one that states more has allowed for its deviation

# Poses, and the frames of sources

LONGEST_DIFFERENCE_S = 10.0  # poses further apart say little of the twist between
RELATIVE_YAW_WALK = 1e-3  # rad/sqrt(s), of the frame of a relative yaw
DRIFTING_YAW_WALK = 5e-3  # rad/sqrt(s), of one that is said to drift
PARKED_YAW_WALK = 5e-3  # rad/sqrt(s), of either while the robot stands, which shows all its drift
SAME_FRAME_NIS = 9.0  # a first yaw further off is in another frame than expected
DELAY_SIGMA_S = 0.1  # of one source of positions behind another
AGILE_PERIOD_S = 0.1  # orientations this frequent can follow any turn
AGILITY_GAIN = 0.2  # for each orientation, of the mean of their innovations
USUAL_LEAN = 1.5  # of that mean's square, over white noise's: more shows a manoeuvre
AGILITY_STEP = 0.12  # in log2, for each orientation and each unit of that

# Streams, as both the sensors and the screening take them

UNFILLED = 1e-9  # in any unit: a field that was never filled in may hold such crumbs
REPUBLISHED_S = 1.05  # a node that republishes gets a new value at least at 1 Hz
MISSED_M = 0.05  # of motion beyond what noise fakes, which shows a value to be held
USUAL_TURN_NOISE = 0.025  # rad/sqrt(rad), of wheels
FAULTY_TICKS = 3  # in a row, that show a twist's fault
MOST_STAMP_OFFSET_S = 60.0  # that the parameter takes

# Beacons

REPEATED_RANGE_NS = 500_000_000  # an older one can be true: at rest, or rounded to centimetres
BEYOND_BASELINE_SIGMAS = 3.0  # no difference exceeds the anchors' distance by more
EXPOSURE_S = 0.015  # from a sighting's stamp to its instant, in a scan or an image
WIDEST_VIEW_RAD = 1.0  # off its axis, of a camera that gives depths
TYPICAL_RANGE_M = 3.0  # for the effect of an uncertain place on a bearing alone
MEAN_RANGE_GAIN = 0.1  # for each range, of the mean that says how far the anchors are
FAR_FROM_ANCHOR_M = 5.0  # beyond it, the same step changes reflections ever less
LONG_RANGE_NIS = 25.0  # a range that reads long by less is left to the weights

# Constraints

CONSTRAINT_PERIOD_NS = 100_000_000  # their errors are about independent at this spacing
SLIDE_MPS = 0.1  # tyres and springs give way
SLIDE_S = 0.05  # and more so in a bend, in m/s for each m/s^2
OFF_AXLE_M = 0.5  # from base_link to the axle that the robot turns about
MOUNT_SIGMA_RAD = 0.05  # of an IMU against the way of travel
REVERSING_ENDS_PER_S = 0.7  # so one manoeuvre in 30 goes backwards for over 5 s
REVERSING_M2PS = 9.0  # nobody reverses fast for long: 3 m/s for 1 s costs 1 in log odds
UNAIDED_M2PS = 8.0  # the speed of an IMU that is alone, as white noise: 3 m/s for a second
FLAT_SHARE = 0.1  # of their extent: anchors whose heights differ by less are level

# Standstill

QUIET_NS = 300_000_000  # it begins so long after the last sign of motion
QUIET_PERIODS = 3.0  # or so many of a slow sensor's periods
SETTLING_NS = 500_000_000  # and not before the sensors' scatter is known
QUIET_READING_SIGMAS = 4.0  # one reading beyond this is motion
QUIET_LEVEL_SIGMAS = 3.5  # and so is their mean beyond this
QUIET_SMOOTHING_S = 0.5  # the time of that mean
# m/s, rad/s and m/s^2 that are too small to be motion.
NEGLIGIBLE_MOTION: tuple[float, ...] = (1e-3, 1e-3, 0.02)
# The scatter, likewise, of a sensor that is shaken too much to tell.
SHAKEN_MOTION: tuple[float, ...] = (0.05, 0.05, 0.3)
STEADY_NS = 700_000_000  # an IMU alone must hold steady for so long, or it may sway
STEADY_TIMES_S: tuple[float, ...] = (0.1, 2.0)  # of the two means that are compared for that
PUSHED_MPS2 = 0.1  # a change of force that means setting off
SWAY_MPS = 0.1  # the speed's sigma until it holds steady
FASTEST_STOP_MPS = 1.0  # a faster estimate is never taken for a wrong zero
STOPPED_MPS = 0.05  # a slower one may always be
STOPPED_SIGMAS = 2.0  # and between them its own sigma decides
UNFELT_ODDS_PER_S = -0.7  # that a robot drives on while its gyro reads as at rest
REST_NOISE = 2e-4  # m/sqrt(s) and rad/sqrt(s), of the pose while wheels stand
REST_SIGMAS: tuple[float, ...] = (0.01, 1e-3)  # m/s and rad/s, while an IMU stands
SLIGHT_BIAS_RADPS = 0.05  # nobody turns a robot so slowly without turning its wheels
SLIGHT_BIAS_NS = 3_000_000_000  # so a gyro that reads less for this long has a new bias
SLOWEST_PAN_RADPS = 0.025  # nothing afloat holds so slow a turn steady
NEW_BIAS_NS = 30_000_000_000  # a gyro that turns so long under standing wheels has a new bias
REFUTED_NS = 30_000_000_000  # an IMU that took travel for rest is not asked again for so long
STOOD_LATELY_NS = 1_000_000_000  # within which a standstill can be refuted
TRAVEL_SIGMAS = 5.0  # without wheels, a position that moves less only jitters
LEAST_TRAVEL_M = 0.5  # however precise it is
TRAVEL_NS = 3_000_000_000  # for so long, such a move counts
DRIVING_MPS = 0.02  # from which wheels and positions show the heading
DRIFTING_MPS = 0.25  # the same without wheels
HOLDING_MPS = 0.15  # under which a receiver may freeze its output

# The start, and relocalisation

# m, then rad: a pose that a user types, or that a nudge has changed while the power was off.
ROUGH_POSE_SIGMAS: tuple[float, ...] = (0.3, 0.3, 0.3, 0.1, 0.1, 0.3)
# m, then rad: a move while it was off, over which ranges are still linear.
CARRIED_SIGMAS: tuple[float, ...] = (1.0, 1.0, 1.0, 0.1, 0.1, 1.0)
AGEING_SHARE = 0.1  # of a calibration's prior sigma, which comes back with each restart
# m/s, rad/s and m/s^2, of a robot about at rest.
START_MOTION_SIGMAS: tuple[float, ...] = (1.0,) * 3 + (0.0,) * 3 + (0.5,) * 3
UNDER_WAY_MPS = 12.0  # the sigma of one that is not: a car or a plane
ALIGNED_SIGMA_RAD = 0.05  # of a start that a relative yaw says defines the axes
LEVELLING_SIGMA_RAD = 0.1  # tilt from one reading errs by the acceleration
LOST_TILT_RAD = 0.4  # a tilt further from gravity than this is set anew
OUTPUT_WAIT_NS = 5_000_000_000  # for beacons to give a position, before none is published
BEACON_WAIT_NS = 3_000_000_000  # for more beacons, before fewer must do
FRESH_BEACON_NS = 3_000_000_000  # every anchor in reach is heard within this time
REMEMBERED_BEACON_NS = 60_000_000_000  # for so long, wheels join landmarks seen one by one
RETRY_NS = 250_000_000  # between searches for another explanation, which are costly
REOPENED_FACTOR = 25.0  # on the variance of a calibration learned in the wrong place
AGREEMENT_SIGMAS = 3.0  # within which a beacon agrees with a solution
TIED_COST = 2.0  # solutions whose robust costs differ by less cannot be told apart
VAGUE_SHARE = 0.3  # a sigma in rad, or of the site's radius, that leaves an axis open
LEAST_SITE_M = 3.0  # the radius searched around one beacon
LOW_ANCHORS_M = 1.0  # lower ones stand on the floor, and the tag is above them
FLOOR_SIGMAS = 2.0  # a solution so far under the floor is the mirror image
WHEEL_DRIFT_SHARE = 0.05  # of the way driven since a beacon was heard
TURN_DRIFT = 0.02  # rad/sqrt(s), since then

# The heading

HEADINGS = 6  # hypotheses: each is then linear over its 60 degrees
GIVEN_HEADING_DOUBT = 0.012  # the probability that a typed or saved heading is arbitrary
COMPASS_DOUBT = 0.15  # the same of an IMU's yaw, which may count from power-on
CHECKING_MPS = 0.08  # from which the path checks them, so that creeping costs nothing
LEAST_BASELINE_SIGMAS = 2.0  # two antennas any closer show no heading
LONE_ANTENNA_S = 2.5  # for which one is heard alone, before the other counts as silent
UNSEEN_HEADING_RAD2 = 0.4  # a turn that nothing follows is given up at this variance
BLIND_NS = 2_000_000_000  # positions alone for so long, and no other sensor will tell it
LOST_HEADING_RAD2 = 1.0  # no linear model holds beyond it
TURNED_VELOCITY_MPS = 0.25  # what an accelerometer added under the wrong heading
TURNED_TILT_RAD_PER_MPS = 0.05  # what the positions then blamed on the tilt, for the speed reached

# The bank of hypotheses. Weights and odds are natural logarithms

MOST_HYPOTHESES = 9  # all the headings, and three faults
HOPELESS_WEIGHT = -14.0  # one in a million: it is dropped
CREDIBLE_WEIGHT = -5.0  # one in 150: the diagnostics name it
DECIDED_WEIGHT = -3.0  # one in 20: the likeliest tells its event
HYSTERESIS_WEIGHT = 0.7  # a guess of the heading takes over once it is twice as likely
UNDECIDED_NS = 60_000_000_000  # after which they are merged, since no evidence comes
ALIKE_NIS = 1.0  # two that differ by less on every axis are one
ALIKE_SPREAD = 4.0  # unless their speeds' variances differ by this factor
LEAST_COVERED_SHARE = 0.005  # one of less probability is left out of the covariance
COVERING_SHARE = 0.25  # one that counts with this share lies inside the 95% region
DISPUTED_SHARE = 0.07  # and with this share, within four sigmas

# Faults of a source

DISPUTED_NIS = 6.0  # of an axis that takes part in a disagreement
ORDINARY_JUMP_NIS = 12.0  # later updates work such a jump off, whatever its cause
ABSURD_NIS = 400.0  # the gate where no recovery could end a lock-out
GLITCH_NS = 1_000_000_000  # a source that scatters for less is not worth covering
BEACON_GLITCH_NS = 50_000_000  # ranges that all fail for less say nothing of the robot
TOGETHER_NS = 250_000_000  # beacons that fail within this time do so for one cause
CONFIRMING_NS = 2_000_000_000  # for so long, an agreement vouches for the estimate
UNPROVEN_START_NS = 5_000_000_000  # until then, a wrong start is likelier than a move
STRAYING_NS = 4_000_000_000  # a fault that never settles may be a wrong heading, tried this often
FALSE_FIX_NS = 30_000_000_000  # for which a receiver can hold a wrong place
LONGEST_OFFSET_NS = 60_000_000_000  # after which a steady fault counts as a new one
FAULT_S_PER_M = 0.5  # a coarser source stays wrong for longer
OFFSET_TIME_S = 2.0  # in which a steady offset may follow the dead reckoning's drift
COARSE_M = 2.0  # a finer receiver wanders less readily
FINE_M = 0.3  # a receiver that is better than this has fixed its carrier's phase
FARTHEST_WANDER = 25.0  # times its usual error; further off, the estimate likelier strays

# Slip

USUAL_SLIP = 1.0  # m^2/s and rad^2/s, of wheels
USUAL_GYRO_SLIP = 1e-3  # rad^2/s, of a gyro
MOST_SLIP = 4.0  # m^2/s and rad^2/s: beyond it, the robot was carried
NOTABLE_SLIP = 0.1  # m or rad: less is followed, but not worth telling
SLIP_MEMORY_S = 0.5  # over which the intensity follows the corrections
SLIP_SHARE = 0.6  # of them, so that it dies out once they fit
SLIP_STOPPED_SHARE = 0.05  # of the expected correction of a whole pose: less ends it
LOST_TILTS_RAD = (0.1, 0.5)  # the least that is worth a hypothesis, and the most that is linear
JOLT_NS = 3_000_000_000  # for so long after the wheels' speed jumps, slip is expected
WITHIN_REACH_ODDS = 1.5  # of a miss that the wheels could have turned, against a longer one
LEAST_REACH_MPS = 1.5  # at which even slow wheels can spin
HARD_MANOEUVRE_MPS2 = 4.0  # as a car brakes
UNFELT_MPS2 = 1.0  # the same beside an accelerometer, to which a slope feels alike
LEAST_MANOEUVRE_ODDS = -10.0  # with no velocity measured, any miss may be a manoeuvre
CREEP_ONSETS = 8  # times at which slow slip may have begun
CREEP_SPACING_NS = 380_000_000  # between them, so that they span three seconds
CREEP_GAP_NS = 2_500_000_000  # between positions that can still show it
FARTHEST_CREEP_M = 20.0  # it explains no larger residual
CREEP_SIGMA_MPS = 1.0  # its velocity at the onset
CREEP_WALK = 0.4  # m/s/sqrt(s), of that velocity
CREEP_HOLD_S = 0.5  # it goes on as a random walk that covers as much in this time
CREEP_SUSPECT_NIS = 6.0  # of one axis and onset: under it, the test is not worth its cost
CREEP_CREDIBLE_ODDS = -3.0  # from which it gets a hypothesis
CREEP_RETRY_NS = 150_000_000  # and no more often than this

# A scale that is far outside its prior

SCALE_DRIFT_SIGMAS = 5.0  # of the source, which the drift must exceed
SCALE_DRIFT = 0.5  # m or rad, at least: less may be backlash or a bias
SCALE_BEND_SHARE = 0.08  # of that drift, by which it may miss a straight line
SCALE_POINTS = 8  # fewer lie on a line by chance
STRAYED_FACTOR = 4.0  # on all that, for a receiver that has been seen to stray
SCALE_PRIOR_SIGMAS = 3.0  # within which the filter learns it by itself
MOST_SCALE_ERROR = 0.6  # more is a wrong unit, or a receiver that sticks
SCALE_DOUBT_SHARE = 0.2  # of the change, which stays uncertain

# Learning the noise of an aiding source

FIRST_LOG_VARIANCE = 1.0  # of the logarithm of a variance: a factor of e either way
GUESSED_LOG_VARIANCE = 3.0  # the same of a localiser's, which is often a guess
NOISE_CHANGE_S = 30.0  # in which that uncertainty comes back
MISSTATED_CORRELATION = 0.8  # who misstates one variance misstates the other alike
LARGEST_LEARNED_NIS = 9.0  # so that one outlier or manoeuvre counts little
LARGEST_LOG_FALL = 0.5  # over which Newton's method holds
LARGEST_LOG_RISE = 0.75  # more, since a noise that is too small costs more
# On the white and the slow variance; more is a fault.
MOST_NOISE_FACTORS: tuple[float, ...] = (1e4, 1e3)
NIS_GAIN = 0.3  # for each fix, of the recent NIS
BEACON_NIS_GAIN = 0.1  # the same of a beacon, which is heard more often
# What is stated counts as 12 readings, and 3 correlation times.
FIRST_BEACON_GAINS: tuple[float, ...] = (1.0 / 12.0, 1.0 / 3.0)
LEAST_BEACON_GAINS: tuple[float, ...] = (0.01, 0.012)  # and about 100 of each are remembered
OVERSTATED_NIS = 0.1  # a recent NIS under this shows variances that are far too large
PLAIN_NIS = 0.005  # and under this, however vague the prediction is
BURSTY_FALL_SHARE = 0.25  # bursty noise will come again, so it falls slower than it rises
OUTLIER_GAIN = 0.002  # for each fix, of the share of outliers
GAUSSIAN_OUTLIER_SHARE = 0.003  # beyond three sigmas
# Of the slow variance: a receiver that smooths has no white noise, but its quick changes are no
# better for it.
LEAST_WHITE_SHARE = 0.25
TREND_S = 2.0  # an innovation that lasts longer may be the motion sensors' drift
MOST_TREND_GAIN = 0.1  # for each fix, so that a slow source still teaches
RESOLVED_SHARE = 0.4  # of the innovation's variance, which white noise needs to be told apart
MULTIPATH_S = 10.0  # it averages out in this time, and a wrong place does not
LOUD_NIS = 1.1  # if most beacons exceed it, the source understates
LOUD_GAIN_FACTOR = 10.0  # on the gain, for each unit of NIS beyond that
QUIET_NIS = 0.3  # if all stay under it, the source overstates
QUIET_GAIN_FACTOR = 4.0  # on the gain then
ROUGHNESS_FIXES = 12  # whose differences bound the noise of a receiver that states none
ROUGHNESS_STRIDE_NS = 900_000_000  # at least, between those fixes
ROUGHNESS_RISK = 0.05  # that its noise is over that bound
SMOOTHED_FIX_M = 0.1  # the least such bound, since a plain receiver that smooths looks like RTK
ROUGHNESS_RANGES = (8, 48)  # from and up to so many differences, they give a tag's noise
UNPROVEN_RANGE_M = 0.05  # a good radio's noise, which it has until they show another
USUAL_JERK_MPS3 = 1.0  # of a range, which is taken off those differences
YOUNG_NS = 60_000_000_000  # until then, all that is known rests on the noise first stated
NEW_REGIME_FACTOR = 3.0  # a source that states so much more or less has a new error
MOST_UNSEEN_FACTOR = 30.0  # on the variance seen: the most that may be too slow to show
UNSEEN_SHARE = 0.5  # of the slow error's mean square, which the estimate may share
HONEST_FACTOR = 2.0  # on the stated variance: who understates by more understates all
USUAL_LASTING_SHARE = 1.0  # of its stated variance: a sound beacon's squared mean error
AVERAGED_SHARE = 0.25  # of its learned variance, on top of that

# Learning the noise of the motion

SCATTER_GAIN = 0.05  # for each reading, of the variance of second differences
LEAST_READINGS = 10  # before that variance is trusted
LEAST_MOTION_FACTOR = 0.15  # on the default variance, however well it has gone
LEAST_SAMPLED_SHARE = 0.1  # of the default variance, for an IMU or a log that states none
JITTER_SHARE = 0.3  # of the scatter of a pose's differences, which is one pose's jitter
# Of that scatter, which stays in the position and in the orientation.
DRIFT_SHARES: tuple[float, ...] = (0.05, 0.002)
UNPROVEN_JITTER = (0.01, 0.005)  # m and rad, of a pose until then: that of a scan matcher
LEAST_JITTER_SHARE = 0.01  # of the drift, so that no pose is exact
# A robot sways at a few hertz. Samples further apart alias that into an error which drifts, and so
# hardly shows in their scatter.
ALIASING_S = 0.35
MOST_ALIASED_PERIODS = 3.0  # after which all of the sway is aliased

# The pose in odom

GLIDE_MPS = 0.7  # towards an absolute source, which a controller can follow
GLIDE_SHARE = 0.3  # of the robot's speed, on top of that
GLIDE_RADPS = 1.0  # likewise
AT_ONCE_S = 0.025  # a correction that the glide covers in this time is no step
STRAY_MPS = 0.05  # by which odom may stray from a smoothed twist, which lags a manoeuvre
CATCH_UP_SHARE = 0.07  # of the motion, with no such source: wheels err as much
CATCH_UP_RAD_PER_M = 0.05  # likewise
TWIST_REACH_S = 0.1  # a twist changed at most so long before it was measured
STARTING_NS = 1_000_000_000  # an axis first placed so soon is part of the start, and no jump

# The bound and the status

# That a Gaussian error exceeds the bound, as for three sigmas on one axis. The other hypotheses
# share as much again. Real errors have longer tails, which take the rest of the promised 1%.
BOUND_RISK = 0.003
ALERT_LIMIT_M = 30.0  # unless it is given: the bound of a sound plain receiver reaches 20 m
NEAR_LIMIT_SHARE = 0.75  # of the alert limit, so that a robot slows before it must stop
CONCERN_NS = 2_000_000_000  # a concern outlasts its cause by this: two periods of a slow receiver
SILENT_S = 1.0  # the least that counts as a silence, unless sensor_timeout is longer
UNAIDED_S = 3.0  # the same of positions, whose gaps the motion sensors are there to bridge
LOCALISER_STEP = 0.4  # m or rad between a localiser's poses, with room: AMCL's are 0.25 and 0.2
SILENT_PERIODS = 5.0  # a slow source may miss so many of its messages
PERIOD_GAIN = 0.1  # for each message, of a source's usual period
LONGEST_DELAY_S = 5.0  # stamps that are further behind are on another clock
