"""Every speed target, each as a ratio measured side by side: python benchmarks/speed.py

Takes about six minutes, and needs a quiet machine. The replay row needs KF_DATASETS.
"""

import filters
import nodes
import replay


def main():
    """Print the targets, then the nodes in detail."""
    live = nodes.measure()
    full = [live[name] for name in ("EKF planar", "EKF spatial", "UKF planar", "UKF spatial")]
    rate, gap = min(case["rate_hz"] for case in full), max(case["gap_ratio"] for case in full)
    steps = filters.speed_over_filterpy()
    # Each row: the measure, its figure, its target, and whether more is better.
    rows = [
        ("Poses a second at a subscriber, least of the four nodes", rate, 995, True),
        ("Planar EKF node's CPU over the empty timer's", full[0]["cpu_ratio"], 0.8, False),
        ("Spatial EKF node's", full[1]["cpu_ratio"], 0.9, False),
        ("Spatial UKF node's", full[3]["cpu_ratio"], 1.2, False),
        ("p99 gap over a bare publisher's, worst of the four", gap, 1.25, False),
        ("Resident memory, MB", max(case["memory_mb"] for case in full), 150, False),
        ("Start to first pose, s", max(case["start_s"] for case in full), 2, False),
        ("15-state EKF cycle, speed over FilterPy's", steps["EKF"].ratio, 1.5, True),
        ("15-state UKF cycle, speed over FilterPy's", steps["UKF"].ratio, 6, True),
    ]
    if (replay.DATASETS / "labyrinth").is_dir():
        cycles = replay.replay_cycles()["cycles"]
        rows.append(("Replay per message on labyrinth, in FilterPy cycles", cycles, 3, False))
    print("| Measure | Figure | Target | |\n|---|---|---|---|")
    for measure, figure, target, more in rows:
        met = figure >= target if more else figure <= target
        shown = f"{figure:.0f}" if figure >= 20 else f"{figure:.2f}"
        print(f"| {measure} | {shown} | {target} | {'met' if met else 'missed'} |")
    print(f"\n{nodes.table(live)}")


if __name__ == "__main__":
    main()
