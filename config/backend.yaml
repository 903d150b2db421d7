# Every parameter of the cfgo node and of `cfgo replay`, with its default. See docs/parameters.md.
# It holds under any node name and namespace. Your own file needs only the lines that you change.
/**:
  ros__parameters:
    # The map
    dimension: 2                  # 2: x, y and yaw. 3: six degrees of freedom
    robots: [""]                  # names of a fleet, such as [a, b]; [""] is one robot on plain topics
    solve_period: 1.0             # s from one solve to the next
    reject_outliers: true         # leave out loop closures, sightings and ranges that disagree with the rest
    threads: 1                    # threads of the large factorisations; 0 is one for each core

    # Output
    map_frame: map                # frame of everything that is published
    publish_tf: true              # publish the transform from map_frame to each odometry frame
    transform_rate: 20.0          # Hz of that transform
    transform_tolerance: 0.1      # s by which that transform is stamped into the future
    max_covariances: 100          # landmark covariances renewed in one solve; 0 computes no marginals
    state_dir: ""                 # folder of the journal; empty: no journal
    output_dir: cfgo_maps         # folder that ~/save writes in

    # Keyframes and merging
    keyframe_distance: 0.5        # m driven from the last keyframe; 0 makes every odometry message one
    keyframe_angle: 0.5           # rad turned from the last keyframe
    merge_measurements: true      # average what one keyframe measures of one target
    max_merged_weight: 4.0        # an average counts for at most so many readings

    # Noise. For odometry it is a floor; for the rest it is used where a message's covariance is unknown.
    covariances_as_given: false           # use every positive variance exactly, however large or small
    odometry_translation_sigma: 0.05      # m of position error after 1 m driven (grows with the square root)
    odometry_heading_sigma: 0.02          # rad of heading error after 1 m driven
    odometry_rotation_sigma: 0.05         # rad of heading error after 1 rad turned
    odometry_slip_sigma: 0.02             # m of position error after 1 rad turned
    landmark_sigma: 0.1                   # m along each axis, of a sighting close by
    landmark_sigma_per_metre: 0.02        # m for each m of distance, added in quadrature
    range_sigma: 0.15                     # m
    loop_closure_translation_sigma: 0.1   # m along each axis
    loop_closure_rotation_sigma: 0.05     # rad about each axis

    # Timing and faults
    reorder_window: 0.1           # s of stamps within which odometry may arrive out of order
    max_wait: 30.0                # s that a measurement waits for odometry, or for a transform
    max_waiting: 100000           # measurements that wait for odometry, and as many for a transform
    max_odometry_gap: 5.0         # s without odometry across which a moving robot's pose is interpolated
    clock_jump: 1.0               # s by which odometry must keep going back for the map to start afresh
    detect_odometry_resets: true  # start a new segment where odometry jumps
    odometry_reset_distance: 0.5  # m; no shorter step is a jump

    # Other inputs
    fiducial_prefix: ""           # frames on /tf that start with this are sightings, such as "tag36h11:"
    target_antenna_frame: ""      # frame on a robot where ranges from other robots end; empty: its base

    # sensor_msgs/Range topics, each under a label of your choice:
    # range_topics:
    #   front:
    #     topic: uwb/front/range  # the topic
    #     target: B1              # the beacon's id or the robot's name that it measures
    #     robot: ""               # the robot that measures; needed only in a fleet
    #     frame: ""               # the antenna's frame, in the place of the messages' own

    # Landmarks and beacons whose positions are known, which fix the map frame:
    # surveyed_landmarks:
    #   B1: [500012.5, 4649776.0, 2.5]  # m: x, y and z. In a planar map z is optional, and counts from the base
