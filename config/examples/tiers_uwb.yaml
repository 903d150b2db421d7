# Two TurtleBots with a UWB radio each, as in the recording tiers_uwb_20220907 of
# https://github.com/TIERS/uwb-cooperative-mrs-localization. The distance between them is all that joins them.
#
#   cfgo replay tiers_uwb_20220907 --params config/examples/tiers_uwb.yaml --plot map.png
/**:
  ros__parameters:
    # Odometry is read from turtle01/odom and turtle03/odom.
    robots: [turtle01, turtle03]

    # A sensor_msgs/Range says neither who measured it nor to what, so each topic gets an entry.
    range_topics:
      uwb:
        topic: /uwb/tof/n_2/n_3/distance
        robot: turtle01
        target: turtle03

    # The circles that one robot drives are under 2 m across.
    keyframe_distance: 0.2
