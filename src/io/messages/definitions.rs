//! The message definitions that an MCAP file carries, so that any tool can decode it.

/// Each type's fields. A type is used by another where that names it, with or without its package.
const TYPES: &[(&str, &str)] = &[
    ("cfgo/LandmarkArray", include_str!("../../../msg/LandmarkArray.msg")),
    ("cfgo/LandmarkObservation", include_str!("../../../msg/LandmarkObservation.msg")),
    ("cfgo/LandmarkPose", include_str!("../../../msg/LandmarkPose.msg")),
    ("cfgo/LandmarkPoseArray", include_str!("../../../msg/LandmarkPoseArray.msg")),
    ("cfgo/LoopClosure", include_str!("../../../msg/LoopClosure.msg")),
    ("cfgo/RangeArray", include_str!("../../../msg/RangeArray.msg")),
    ("cfgo/RangeObservation", include_str!("../../../msg/RangeObservation.msg")),
    ("builtin_interfaces/Time", "int32 sec\nuint32 nanosec\n"),
    ("std_msgs/Header", "builtin_interfaces/Time stamp\nstring frame_id\n"),
    ("geometry_msgs/Point", "float64 x\nfloat64 y\nfloat64 z\n"),
    ("geometry_msgs/Vector3", "float64 x\nfloat64 y\nfloat64 z\n"),
    ("geometry_msgs/Quaternion", "float64 x\nfloat64 y\nfloat64 z\nfloat64 w\n"),
    ("geometry_msgs/Pose", "Point position\nQuaternion orientation\n"),
    ("geometry_msgs/PoseWithCovariance", "Pose pose\nfloat64[36] covariance\n"),
    ("geometry_msgs/Twist", "Vector3 linear\nVector3 angular\n"),
    ("geometry_msgs/TwistWithCovariance", "Twist twist\nfloat64[36] covariance\n"),
    ("geometry_msgs/Transform", "Vector3 translation\nQuaternion rotation\n"),
    (
        "geometry_msgs/TransformStamped",
        "std_msgs/Header header\nstring child_frame_id\nTransform transform\n",
    ),
    ("tf2_msgs/TFMessage", "geometry_msgs/TransformStamped[] transforms\n"),
    (
        "nav_msgs/Odometry",
        "std_msgs/Header header\nstring child_frame_id\n\
         geometry_msgs/PoseWithCovariance pose\ngeometry_msgs/TwistWithCovariance twist\n",
    ),
    (
        "sensor_msgs/Range",
        "std_msgs/Header header\nuint8 ULTRASOUND=0\nuint8 INFRARED=1\nuint8 radiation_type\n\
         float32 field_of_view\nfloat32 min_range\nfloat32 max_range\nfloat32 range\nfloat32 variance\n",
    ),
    ("geometry_msgs/PoseWithCovarianceStamped", "std_msgs/Header header\nPoseWithCovariance pose\n"),
    (
        "sensor_msgs/NavSatStatus",
        "int8 STATUS_UNKNOWN=-2\nint8 STATUS_NO_FIX=-1\nint8 STATUS_FIX=0\nint8 STATUS_SBAS_FIX=1\n\
         int8 STATUS_GBAS_FIX=2\nint8 status\nuint16 SERVICE_UNKNOWN=0\nuint16 SERVICE_GPS=1\n\
         uint16 SERVICE_GLONASS=2\nuint16 SERVICE_COMPASS=4\nuint16 SERVICE_GALILEO=8\nuint16 service\n",
    ),
    (
        "sensor_msgs/NavSatFix",
        "std_msgs/Header header\nNavSatStatus status\nfloat64 latitude\nfloat64 longitude\nfloat64 altitude\n\
         float64[9] position_covariance\nuint8 COVARIANCE_TYPE_UNKNOWN=0\n\
         uint8 COVARIANCE_TYPE_APPROXIMATED=1\nuint8 COVARIANCE_TYPE_DIAGONAL_KNOWN=2\n\
         uint8 COVARIANCE_TYPE_KNOWN=3\nuint8 position_covariance_type\n",
    ),
    (
        "sensor_msgs/Imu",
        "std_msgs/Header header\ngeometry_msgs/Quaternion orientation\nfloat64[9] orientation_covariance\n\
         geometry_msgs/Vector3 angular_velocity\nfloat64[9] angular_velocity_covariance\n\
         geometry_msgs/Vector3 linear_acceleration\nfloat64[9] linear_acceleration_covariance\n",
    ),
];

/// The `ros2msg` schema of a type such as `nav_msgs/msg/Odometry`: its fields, then those of every type in it.
pub(in crate::io) fn definition(type_name: &str) -> String {
    let find = |name: &str| TYPES.iter().find(|(known, _)| *known == name);
    let mut types = Vec::from_iter(find(&type_name.replace("/msg/", "/")));
    let (mut text, mut done) = (String::new(), 0);
    while let Some((name, fields)) = types.get(done) {
        if done > 0 {
            text += &format!("{}\nMSG: {name}\n", "=".repeat(80));
        }
        text += fields;
        let package = name.split('/').next().unwrap_or_default();
        for field_type in fields.lines().filter_map(|line| line.split([' ', '[']).next()) {
            let used = find(field_type).or_else(|| find(&format!("{package}/{field_type}")));
            types.extend(used.filter(|used| !types.contains(used)));
        }
        done += 1;
    }
    text
}
