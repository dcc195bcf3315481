# What a user does on a robot: rosdep, colcon and the launch files, on each distribution and RMW.
name: ROS

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  colcon:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy, kilted, lyrical]
        rmw: [fastrtps, cyclonedds, zenoh]
    container: ros:${{ matrix.distro }}-ros-base
    env:
      DEBIAN_FRONTEND: noninteractive
      RMW_IMPLEMENTATION: rmw_${{ matrix.rmw }}_cpp
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v7
        with:
          path: src/kf_estimation

      # robot_localization is there for its service types, as it is wherever Nav2 is.
      - name: Install the dependencies
        run: |
          apt-get update
          apt-get install -y "ros-${{ matrix.distro }}-rmw-${{ matrix.rmw }}-cpp" \
            "ros-${{ matrix.distro }}-robot-localization"
          rosdep update --include-eol-distros --rosdistro "${{ matrix.distro }}"
          rosdep install -y --from-paths src --ignore-src --rosdistro "${{ matrix.distro }}"

      - name: Build
        run: |
          source "/opt/ros/${{ matrix.distro }}/setup.bash"
          colcon build

      # The import fails the job where the launch tests would only skip.
      # Under Zenoh, nodes find each other only through a router.
      - name: Test
        run: |
          source install/setup.bash
          if [ "$RMW_IMPLEMENTATION" = rmw_zenoh_cpp ]; then
            ZENOH_CONFIG_OVERRIDE='listen/endpoints=["tcp/localhost:7447"]' \
              ros2 run rmw_zenoh_cpp rmw_zenohd >zenohd.log 2>&1 &
            export ZENOH_ROUTER_CHECK_ATTEMPTS=30
          fi
          kf_estimation check src/kf_estimation/config/nav2_gnss.yaml
          python3 -c "import launch_pytest, launch_ros"
          colcon test --event-handlers console_direct+ --return-code-on-test-failure
