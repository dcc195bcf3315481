"""One path, saved as tools save it, reads as that path. A noisy copy is the estimate."""

import datetime

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_estimation.errors import InputError
from kf_estimation.offline.evaluation import cells
from kf_estimation.offline.evaluation.truth import TruthRequest, read_truth
from kf_estimation.offline.files.tables import POSE

EPOCH, DATUM = 1_699_142_380, (48.1, 11.5, 500.0)  # 20 s before the end of 4 November 2023
S = np.arange(800) / 20
T, FRAME, ZERO = EPOCH + S, np.arange(800), 0 * S
SEC, NANOSEC = EPOCH + FRAME // 20, FRAME % 20 * 50_000_000
SPEED = np.clip(0.6 + 0.4 * np.sin(S / 2), 0, None) * (S > 2)  # it stands at the origin for 2 s
YAW = 0.4 + np.cumsum(SPEED * (0.2 + 0.7 * np.sin(S / 3.3))) / 20
X, Y = np.cumsum(SPEED * np.cos(YAW)) / 20, np.cumsum(SPEED * np.sin(YAW)) / 20
QZ, QW = np.sin(YAW / 2), np.cos(YAW / 2)
POSES = (X, Y, ZERO, ZERO, ZERO, QZ, QW)
# The radii of curvature at the datum, which serve for a few metres.
LAT, LON = DATUM[0] + np.degrees(Y / 6_371_350), DATUM[1] + np.degrees(X / 4_267_790)
LOST = (S > 20) & (S < 21)


def estimate(x=X, y=Y):
    poses = np.zeros(len(S), POSE)
    poses["time_ns"] = SEC * 10**9 + NANOSEC
    poses["position_m"][:, :2] = np.c_[x, y] + np.random.default_rng(0).normal(0, 0.01, (800, 2))
    poses["orientation"] = np.c_[ZERO, ZERO, QZ, QW]
    return poses


def table(head, *columns, gap=","):
    columns = [[each] * len(S) if isinstance(each, str) else each for each in columns]
    rows = (gap.join(map(str, row)) for row in zip(*map(list, columns), strict=True))
    return "\n".join([head, *rows, ""])


def dates(form, hours=0):
    zone = datetime.timezone(datetime.timedelta(hours=hours))
    return [datetime.datetime.fromtimestamp(t, zone).strftime(form) for t in T]


def motive(unit, *bodies):
    kinds = [(k, n) for n in bodies for k in ["Rigid Body"] * 8 + ["Rigid Body Marker"] * 3]
    parts = ["Rotation"] * 4 + ["Position"] * 3 + ["Mean Marker Error"] + ["Position"] * 3
    return "\n".join(
        [
            f"Format Version,1.23,Export Frame Rate,20.000000,Length Units,{unit}\n",
            ",".join([",Type", *(kind for kind, _ in kinds)]),
            ",".join([",Name", *(name for _, name in kinds)]),
            ",".join([",ID", *['"9E0C"'] * len(kinds)]),
            ",".join([",", *parts * len(bodies)]),
            "Frame,Time (Seconds)" + ",X,Y,Z,W,X,Y,Z,,X,Y,Z" * len(bodies),
        ]
    )


def sexagesimal(degrees):
    return [f"{int(v)}°{int(v * 60 % 60)}'{v * 3600 % 60:.6f}\"" for v in degrees]


def interleaved(first, second):
    return "\n".join(map("\n".join, zip(first.split("\n"), second.split("\n"), strict=True)))


Y_UP = (ZERO, QZ, ZERO, QW, X, ZERO, -Y, "0.001", X + 1, ZERO, -Y)
STILL = ("0", "0", "0", "1", *["2.0"] * 7)
VICON = "Objects\n20\n,,Global Angle a:a,,,,,\nFrame,Sub Frame,RX,RY,RZ,TX,TY,TZ\n,,"
ORIENTED = {
    "motive, y up": table(motive("Meters", "robot"), FRAME, S, *Y_UP),
    "motive, two bodies": table(motive("Meters", "table", "robot"), FRAME, S, *STILL, *Y_UP),
    "vicon": table(VICON + "rad,rad,rad,mm,mm,mm",
                   FRAME + 1, "0", "0", "0", YAW, X * 1e3, Y * 1e3, "0")
    + "\nTrajectories\n20\n,,a:m1,,\nFrame,Sub Frame,X,Y,Z\n1,0,1.0,2.0,3.0\n",
    "echoed pose": table("", SEC, NANOSEC, "map", *POSES),
    "echoed pose, no frame": table("", SEC, NANOSEC, "", *POSES),
    "echoed odometry": table("WARNING: not published yet",
                             SEC, NANOSEC, "odom", "base_link", *POSES, *["0.0"] * 78),
    "echoed transforms": interleaved(
        table("", SEC, NANOSEC, "map", "tag", "1", "1", *POSES[2:]),
        table("", SEC, NANOSEC, "map", "robot", *POSES),
    ),
    "w first": table("t,x,y,z,q1,q2,q3,q4", T, X, Y, ZERO, QW, ZERO, ZERO, QZ),
    "euroc": table(
        "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], "
        "q_RS_z [], v_RS_R_x [m s^-1], v_RS_R_y [m s^-1], b_w_RS_S_x [rad s^-1]",
        SEC * 10**9 + NANOSEC, X, Y, ZERO, QW, ZERO, ZERO, QZ, "1", "1", "1",
    ),
    "q0 to q3": table("time,PosX,PosY,q0,q1,q2,q3", T, X, Y, QW, ZERO, ZERO, QZ),
    "two rows of headings": table(",Position,,,Orientation,,,\nt,x,y,z,x,y,z,w", T, *POSES),
    "unmarked degrees": table("t,x,y,theta", T, X, Y, np.degrees(YAW)),
    "compass": table("time,lon,lat,heading", T, LON, LAT, (90 - np.degrees(YAW)) % 360),
    "a blank quaternion": table("", T, *POSES[:5], np.where(FRAME == 50, np.nan, QZ), QW, gap=" "),
    "qualisys": table(
        "NO_OF_FRAMES\t800\nFREQUENCY\t20\nUNITS\tmm\nFrame\tcar X\tY\tZ\tRoll\tPitch\tYaw",
        FRAME, X * 1e3, Y * 1e3, ZERO, ZERO, ZERO, np.degrees(YAW), gap="\t",
    ),
}  # fmt: skip
PLACED = {
    "a row of units": table("y;time;x\n[cm];[ms];[cm]", Y * 100, T * 1e3, X * 100, gap=";"),
    "spelled units": table("Time (seconds),X (Millimetres),y in feet", T, X * 1e3, Y / 0.3048),
    "a unit in a title": table("# positions in cm\n# t x y", T, X * 100, Y * 100, gap=" "),
    "unmarked millimetres": table("time,x,y", T, X * 1e3, Y * 1e3),
    "unmarked millimetres, own clock": table("time,x,y", FRAME * 50, X * 1e3, Y * 1e3),
    "north, east, down": table("Northing_m,Easting_m,Down_m,stamp", Y, X, ZERO, T),
    "beside velocities": table("t,vel_x,vel_y,gt_x,gt_y,x,y", T, "1", "1", X, Y, "2", "2"),
    "latitude": table("time,Latitude (°),Longitude (°),Altitude (m)", T, LAT, LON, "547.0"),
    "latitude in a comment": table("# time, lat, lng", T, LAT, LON, gap=" "),
    "scaled latitude": table("timestamp,lat,lon", (T * 1e6).astype(int),
                             np.round(LAT * 1e7), np.round(LON * 1e7)),
    "echoed fix": table("", SEC, NANOSEC, "gps", "0", "1", LAT, LON, "500.0", *["0.0"] * 9, "2"),
    "rtklib": table(
        "% program : RTKPOST\n%  GPST  latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)",
        dates("%Y/%m/%d %H:%M:%S.%f", 18 / 3600), LAT, LON, "500.0", "1", "9", "0.01", gap="  ",
    ),
    "rtklib in weeks": table("%  GPST  latitude(deg) longitude(deg)  height(m)   Q  ns",
                             "2287", 1000 + S, LAT, LON, "500.0", "1", "9", gap="  "),
    "time of week": table("gps_week,iTOW,lat,lon", "2287", 10**6 + FRAME * 50, LAT, LON),
    "hemispheres": table("t,lat,lon", T, [f"{v}N" for v in LAT], [f"{v} E" for v in LON]),
    "minutes and seconds": table("t;lat;lon", T, sexagesimal(LAT), sexagesimal(LON), gap=";"),
    "iso": table("time,x,y", dates("%Y-%m-%dT%H:%M:%S.%fZ"), X, Y),
    "iso with a zone": table("x,y,datetime", X, Y, dates("%Y-%m-%d %H:%M:%S.%f%z", -5.5)),
    "local time": table("Timestamp;x;y", dates("%d.%m.%Y %H:%M:%S,%f", 2), X, Y, gap=";"),
    "american date": table("Date,Time,x,y", dates("%m/%d/%Y"), dates("%I:%M:%S.%f %p"), X, Y),
    "time of day": table("UTC x y", dates("%H:%M:%S.%f"), X, Y, gap=" "),
    "spreadsheet days": table("time,x,y", T / 86400 + 25569, X, Y),
    "sec and usec": table("tv_usec,x,y,tv_sec", NANOSEC // 1000, X, Y, SEC),
    "sec and msec": table("seconds,milliseconds,x,y", SEC, NANOSEC // 10**6, X, Y),
    "stamp in parts": table("stamp.sec,stamp.nanosec,x,y", SEC, NANOSEC, X, Y),
    "numbers in titles": table("Run 3 2023 11 14\n4,5,6\nt,x,y", T, X, Y) + "End of run 3\n",
    "from zero": table("time,x,y", S, X, Y),
    "a clock 2 s off": table("time,x,y", T - 2.013, X, Y),
    "zeros while lost": table("time,x,y", T, X * ~LOST, Y * ~LOST),
    "a code while lost": table("time,x,y", T, np.where(LOST, 9999, X), np.where(LOST, 9999, Y)),
    "frozen while lost": table("time,x,y", T, np.where(LOST, X[400], X), np.where(LOST, Y[400], Y)),
    "flagged while lost": table("time,x,y,tracked", T, X + LOST * S, Y, ~LOST),
    "bodies by row": interleaved(table("id,t,x,y", "1", T, Y, X**2), table("", "2", T, X, Y)),
    "bodies by column": table("t,x1,y1,x2,y2", T, "3.0", "3.0", X, Y),
}  # fmt: skip


def read(tmp_path, text, poses=None, **options):
    (tmp_path / "truth").write_text(text, encoding="utf-8")
    recorded = read_truth(TruthRequest(str(tmp_path / "truth"), **options), EPOCH)
    return recorded.beside(estimate() if poses is None else poses, DATUM, planar=True)


@pytest.mark.parametrize("name", [*ORIENTED, *PLACED])
def test_each_kind_gives_the_path(tmp_path, name):
    truth = read(tmp_path, {**ORIENTED, **PLACED}[name])
    rows = np.round((truth.time_s - EPOCH) * 20).astype(int)
    assert len(rows) == 800 - LOST.sum() * ("lost" in name) - ("blank" in name)
    np.testing.assert_allclose(truth.time_s, T[rows], rtol=0, atol=0.01)
    np.testing.assert_allclose(truth.position_m, np.c_[X, Y, ZERO][rows], rtol=0, atol=0.01)
    assert (truth.orientation is not None) == (name in ORIENTED)
    if name in ORIENTED:
        apart = Rotation.from_quat(truth.orientation) * Rotation.from_rotvec(
            np.c_[ZERO, ZERO, -YAW][rows]
        )
        assert apart.magnitude().max() < 1e-6


@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("w first", "quaternion w x y z"),
        ("unmarked millimetres", "read as millimetres"),
        ("a clock 2 s off", "offset of +2.01"),
        ("zeros while lost", "19 of the truth's poses are zero"),
        ("bodies by row", "only '2' moves"),
        ("iso", None),
    ],
)
def test_what_was_inferred_is_a_warning(tmp_path, name, word):
    warnings = read(tmp_path, {**ORIENTED, **PLACED}[name]).warnings
    assert [word in text for text in warnings] == [True] * bool(word)


@pytest.mark.parametrize(
    ("head", "columns", "word"),
    [
        ("", (X, Y, ZERO, QW, ZERO, ZERO, QZ), "If the file holds a quaternion w x y z"),
        ("", (X * 1e3, Y * 1e3, *POSES[2:]), "if it is in millimetres"),
        ("# timestamp tx ty tz qx qy qz qw", (X, ZERO, -Y, ZERO, QZ, ZERO, QW), "y axis"),
    ],
)
def test_tum_is_read_by_its_standard_though_another_reading_fits(tmp_path, head, columns, word):
    truth = read(tmp_path, table(head, T, *columns, gap=" "))
    read_as = np.c_[truth.position_m, truth.orientation]
    np.testing.assert_allclose(read_as, np.transpose(columns), rtol=0, atol=1e-5)
    assert [word in text for text in truth.warnings] == [True]


def test_an_offset_is_found_in_another_frame_and_a_part_of_the_run(tmp_path):
    drift = 0.3 * np.sin(S / 15)
    text = table("t,x,y", S + 7.0, 5 - Y, X)
    truth = read(tmp_path, "t,x,y\n" + "\n".join(text.split("\n")[300:700]), estimate(X + drift))
    assert truth.offset_s == pytest.approx(EPOCH - 7.0, abs=0.05)
    assert f"{truth.offset_s:+.3f} s found from the motion" in truth.how


@pytest.mark.parametrize(
    "date", ["2023-11-5", "5.11.2023", "11/05/23", "05-Nov-2023", "5 November 2023", "Nov 5, 2023"]
)
def test_a_date_is_read_in_each_form(date):
    midnight = datetime.datetime(2023, 11, 5, tzinfo=datetime.timezone.utc).timestamp()
    assert cells.moment(f"{date} 10:00:00.25 GMT+0200", EPOCH) == midnight + 8 * 3600 + 0.25


@pytest.mark.parametrize(("cell", "time_s"), [("12:34.5", 754.5), ("25:00:00", 90_000.0)])
def test_a_stopwatchs_time_is_read(cell, time_s):
    assert cells.moment(cell, EPOCH) == time_s


@pytest.mark.parametrize("cell", ["0.51W", "S 0°30.6'", "-0°30'36\"", "0 30 36 S", "0,51° S"])
def test_south_and_west_are_negative(cell):
    assert cells.degrees(cell) == pytest.approx(-0.51)


@pytest.mark.parametrize("place", [(LON, LAT), (LAT, -LON), np.radians([LAT, LON])])
def test_a_place_far_from_the_estimate_is_refused(tmp_path, place):
    with pytest.raises(InputError, match="km from the estimate"):
        read(tmp_path, table("t,lat,lon", T, *place))


def test_a_small_lag_and_a_wrong_size_are_named_but_not_hidden(tmp_path):
    late = read(tmp_path, table("t,x,y", T - 0.3, X, Y))
    assert (late.offset_s, "--truth-offset" in late.warnings[0]) == (0.0, True)
    large = read(tmp_path, table("t,x [m],y [m]", T, X * 100, Y * 100))
    assert (large.position_m[-1, 0], "times the size" in large.warnings[0]) == (X[-1] * 100, True)


def test_what_the_motion_cannot_settle_is_asked_for(tmp_path):
    x, y = np.cos(S * np.pi / 4), np.sin(S * np.pi / 2)
    laps = table("t,x,y", S, x, y)
    with pytest.raises(InputError, match=r"motion repeats.*--truth-offset"):
        read(tmp_path, laps, estimate(x, y))
    assert read(tmp_path, laps, estimate(x, y), offset_s=EPOCH).time_s[0] == EPOCH
    with pytest.raises(InputError, match="no offset makes their motions alike"):
        read(tmp_path, laps)
    both = table("t,mast_x,mast_y,base_x,base_y", T, X + 0.1, Y, X, Y)
    with pytest.raises(InputError, match=r"'mast', 'base'.*--truth-body"):
        read(tmp_path, both)
    assert read(tmp_path, both, body="base").position_m[-1, 0] == X[-1]
    with pytest.raises(InputError, match="several bodies"):
        read(tmp_path, interleaved(table("t,x,y", T, "3.0", "3.0"), table("", T, X, Y)))


def test_a_bad_start_does_not_make_a_short_overlap_the_best(tmp_path):
    x, y = np.cos(S / 3) * 3, np.sin(S / 1.5) * 2 + np.sin(S / 7)
    astray = np.exp(-S / 3) * np.sin(2 * S) * 2
    truth = read(tmp_path, table("t,x,y", S, x, y), estimate(x + astray, y))
    assert truth.offset_s == pytest.approx(EPOCH, abs=0.05)
