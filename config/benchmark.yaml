# Makes the graph exactly what was sent, to reproduce a benchmark's optimum. It is not meant for a robot.
# Add `dimension` and `robots` as the data needs them.
/**:
  ros__parameters:
    keyframe_distance: 0.0         # every odometry message is a pose
    keyframe_angle: 0.0
    covariances_as_given: true     # however large
    merge_measurements: false
    detect_odometry_resets: false
    reject_outliers: false
    max_odometry_gap: 1000000.0    # s
    max_wait: 1000000.0            # s: a whole topic may come before the first odometry
    max_waiting: 10000000
