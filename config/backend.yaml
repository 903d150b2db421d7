# Every parameter of the cfgo node and of `cfgo replay`, with its default. See docs/parameters.md.
# It holds under any node name and namespace. Your own file needs only the lines that you change.
/**:
  ros__parameters:
    # The map
    dimension: 2                  # 2: x, y and yaw. 3: six degrees of freedom
    robots: [""]                  # names of a fleet, such as [a, b]; [""] is one robot on plain topics
    solve_period: 1.0             # s from one solve to the next
    reject_outliers: true         # leave out loop closures, sightings, ranges and fixes that disagree with the rest
    threads: 1                    # threads for a large graph; 0 is one for each core
    map_file: ""                  # a saved .cfgo map to go on from; empty: start with none
    localize_only: false          # leave that map as it is, and keep only a short window of keyframes

    # Output
    map_frame: map                # frame of everything that is published
    publish_tf: true              # publish the transform from map_frame to each odometry frame
    publish_unplaced: false       # publish a pose before a datum or a survey has placed the robot
    max_correction_speed: 0.0     # m/s at which a correction may move the robot; 0: at once
    max_correction_turn_rate: 0.0 # rad/s at which it may turn it; 0: at once
    transform_rate: 20.0          # Hz of that transform
    transform_tolerance: 0.1      # s by which that transform is stamped into the future
    max_covariances: 100          # landmark covariances renewed in one solve; 0 computes no marginals
    state_dir: ""                 # folder of the journal; empty: no journal
    output_dir: cfgo_maps         # folder that ~/save writes in
    landmark_frame_prefix: ""     # each landmark is a frame on tf, under this and its id; empty: none is

    # Keyframes and merging
    keyframe_distance: 0.5        # m driven from the last keyframe; 0 makes every odometry message one
    keyframe_angle: 0.25          # rad turned from the last keyframe
    merge_measurements: true      # average what a sensor measures of one target from one keyframe
    max_merged_weight: 4.0        # an average counts for at most so many readings
    max_keyframes: 4000           # the most keyframes that stay variables; 0 folds none away

    # Noise. For odometry it is a floor; for the rest it is used where a message's covariance is unknown.
    covariances_as_given: false           # use every positive variance exactly, however large or small
    noise_model: ""                       # full or isotropic; empty: full, unless covariances_as_given
    use_twist_covariance: true            # false: odometry's noise is the four values below alone
    odometry_translation_sigma: 0.05      # m of position error after 1 m driven (grows with the square root)
    odometry_heading_sigma: 0.02          # rad of heading error after 1 m driven
    odometry_rotation_sigma: 0.05         # rad of heading error after 1 rad turned
    odometry_slip_sigma: 0.02             # m of position error after 1 rad turned
    landmark_sigma: 0.1                   # m along each axis, of a sighting close by
    landmark_sigma_per_metre: 0.02        # m along the line of sight for each m of distance, in quadrature
    landmark_bearing_sigma: 0.01          # rad: the same across the line of sight
    range_sigma: 0.15                     # m
    loop_closure_translation_sigma: 0.1   # m along each axis
    loop_closure_rotation_sigma: 0.05     # rad about each axis

    # Calibration and faults. Each of the last three is one number, or a list in the order of robots.
    doubt_odometry: true          # let steps of odometry give way where later measurements agree with the map
    # Those of the values below that are estimated where the data shows them to be off; [""] is none:
    calibrate: [range_scale, range_offset, beacon_height, odometry_distance_scale, odometry_turn_scale, odometry_veer]
    range_scale: 1.0              # a range reads range_scale * distance + range_offset
    range_offset: 0.0             # m
    beacon_height: 0.0            # m above or below a planar robot's antenna, of beacons with no surveyed z
    # beacon_heights: {B1: 2.5}   # m: the same for single beacons
    odometry_distance_scale: 1.0  # odometry's distance over the true one
    odometry_turn_scale: 1.0      # odometry's turn over the true one
    odometry_veer: 0.0            # rad to the left that odometry adds in each m driven forwards

    # Timing
    reorder_window: 0.1           # s of stamps within which odometry may arrive out of order
    max_wait: 30.0                # s that a measurement waits for odometry, or for a transform
    max_waiting: 100000           # measurements that wait for odometry, and as many for a transform
    max_odometry_gap: 5.0         # s without odometry across which a moving robot's pose is interpolated
    clock_jump: 1.0               # s by which odometry must keep going back for the map to start afresh
    detect_odometry_resets: true  # start a new segment where odometry jumps
    odometry_reset_distance: 0.5  # m; no shorter step is a jump

    # Other inputs
    fiducial_prefix: ""           # frames on /tf that start with this are sightings, such as "tag36h11:"
    fiducial_frames: [""]         # frames on /tf that are sightings under their whole name, such as [base, object]
    use_tag_orientation: true     # learn which way tags face, so that one of them places a robot
    target_antenna_frame: ""      # frame on a robot where ranges from other robots end; empty: its base
    odometry_from_tf: false       # odometry is the transform from odom_frame to base_frame, not the topic odom
    odom_frame: odom              # in a fleet, each robot's name stands in front: a/odom
    base_frame: base_link
    robot_frame: ""               # the frame whose pose is estimated; empty: the child frame of odometry

    # GNSS on gps/fix, and an IMU on imu/data
    use_gnss: true                # use fixes
    gnss_sigma: 3.0               # m east and north, of a fix with no covariance; twice that in height
    gnss_correlation_time: 10.0   # s for which the error of a fix repeats; 0 makes fixes independent
    use_gravity: true             # hold roll and pitch in a 3D map
    gravity_sigma: 0.02           # rad of roll and pitch, where the IMU gives no covariance
    use_imu_yaw: false            # take the IMU's yaw as the angle from the map's x axis, which is east
    imu_yaw_sigma: 0.1            # rad, where the IMU gives no covariance
    # datum: [49.0, 8.4, 110.0]   # latitude, longitude (degrees) and height (m) of the origin; unset: the first fix

    # sensor_msgs/Range topics, each under a label of your choice:
    # range_topics:
    #   front:
    #     topic: uwb/front/range  # the topic
    #     target: B1              # the beacon's id or the robot's name that it measures
    #     robot: ""               # the robot that measures; needed only in a fleet
    #     frame: ""               # the antenna's frame, in the place of the messages' own

    # Poses in the map frame, and more odometry, likewise:
    # pose_topics:
    #   amcl: {topic: amcl_pose, frame: base_footprint}
    # odometry_topics:
    #   lidar: {topic: kiss/odometry, translation_sigma: 0.02, heading_sigma: 0.01}

    # Landmarks and beacons whose positions are known, which fix the map frame:
    # surveyed_landmarks:
    #   B1: [500012.5, 4649776.0, 2.5]  # m: x, y and z. In a planar map z is optional, and counts from the base

    # What is off in a sensor, as `cfgo replay --write-params` writes it:
    # corrections:
    #   gnss: {sensor: gnss, delay: 0.3}  # s by which its stamps are late
